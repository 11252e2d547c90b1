"""Judge a capture's packets as one big switch would, with no emulation."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass
from ipaddress import IPv4Address
from typing import Any

from p4replica.captures.packets import TCP, TRANSPORT_HEADER_BYTES, CapturedPacket
from p4replica.controller.core.io.policy_counters import PolicyTally
from p4replica.kinds import kinds
from p4replica.planner.model.freshness import sync_round, unit_rate_of
from p4replica.policy.interpreter import Interpreter, Packet, Verdict
from p4replica.policy.names import is_free_word
from p4replica.policy.policy import Policy
from p4replica.topologies.captured import UsedPackets
from p4replica.topologies.model import Capture, Scenario, State
from p4replica.topologies.services import ICMP

REMEMBERED_DATAGRAMS = 4096
"""How many fragmented datagrams a switch keeps the ports of, as `DATAGRAMS` in p4/ingress/fragments.p4."""
MOST_ALARMS = 100

_REFUSED = Verdict(delivered=False, alarms=())
_FIN, _SYN, _RST, _ACK = 0, 1, 2, 4
"""The places of the bits in TCP's flags."""
_TOS_AT, _TTL_AT = 1, 8
"""The places of two bytes in the IPv4 header."""


class BigSwitch:
    """Gives captured packets their verdicts: it reads them as a switch does, and runs the reference interpreter."""

    def __init__(
        self, scenario: Scenario, unit_rate: float | None = None, clock_offsets: Mapping[str, float] | None = None
    ) -> None:
        """Windows are counted from the time 0 of the packets, unless `clock_offsets` puts a state's clock ahead."""
        self._has_policy = scenario.policy is not None
        self._policy = scenario.policy or _policy_that_applies(scenario.states)
        rate = unit_rate or unit_rate_of(scenario)
        states = {
            name: (state.parameters, sync_round(state, rate))
            for (name, _), state in zip(self._policy.states, scenario.states, strict=True)
        }
        self.interpreter = Interpreter(self._policy, states, clock_offsets)
        self._first_fragments: dict[tuple[int, int, int, int], CapturedPacket] = {}
        self._judged = 0
        self._refused = 0

    def judge(self, packet: CapturedPacket) -> Verdict:
        """Return the verdict on the next packet, at the time that the packet gives."""
        is_fragment = packet.more_fragments or packet.fragment_offset > 0
        has_ports = packet.proto in TRANSPORT_HEADER_BYTES
        first = self._first_fragment(packet) if is_fragment and has_ports else packet
        if self._has_policy and has_ports and (first is None or _is_ambiguous(packet)):
            self._refused += 1
            return _REFUSED
        self._judged += 1
        return self.interpreter.judge(_fields(packet, first or packet), packet.seconds, is_fragment)

    def tally(self) -> PolicyTally:
        """Return the packets so far that took each branch and statement, as the switches count them."""
        compiled = self._policy.compile()
        taken = {spot: self.interpreter.taken[spot] for spot in compiled.spots}
        return PolicyTally(tuple(compiled.lines), self._judged, taken, self._refused + self.interpreter.unjudged)

    def _first_fragment(self, fragment: CapturedPacket) -> CapturedPacket | None:
        """Return the fragment that has this one's ports and flags, if it has come and is not yet forgotten."""
        datagram = fragment.src, fragment.dst, fragment.identification, fragment.proto
        if fragment.fragment_offset == 0:
            self._first_fragments.pop(datagram, None)
            self._first_fragments[datagram] = fragment
            if len(self._first_fragments) > REMEMBERED_DATAGRAMS:
                del self._first_fragments[next(iter(self._first_fragments))]
        return self._first_fragments.get(datagram)


def _is_ambiguous(packet: CapturedPacket) -> bool:
    """Whether a TCP or UDP packet is too short for its header, or is a fragment that would overwrite TCP's flags."""
    if packet.fragment_offset == 0:
        return packet.length < packet.header_length + TRANSPORT_HEADER_BYTES[packet.proto]
    return packet.proto == TCP and packet.fragment_offset == 1


def _fields(packet: CapturedPacket, first_fragment: CapturedPacket) -> Packet:
    """Return what a policy can test of a packet. One that is no fragment is its own first fragment."""
    flags = first_fragment.tcp_flags
    start = packet.start
    has_type = packet.proto == ICMP and len(start) > packet.header_length
    return Packet(
        packet.src,
        packet.dst,
        packet.proto,
        first_fragment.sport,
        first_fragment.dport,
        packet.length,
        flags >> _SYN & 1,
        flags >> _ACK & 1,
        flags >> _FIN & 1,
        flags >> _RST & 1,
        start[_TTL_AT],
        start[_TOS_AT] >> 2,
        start[packet.header_length] if has_type else 0,
    )


def _policy_that_applies(states: tuple[State, ...]) -> Policy:
    """Return the policy that a scenario without one stands for: every packet passes every state, in order."""
    names = [state.name for state in states]
    if not all(map(is_free_word, names)):
        names = [f"state{number}" for number, _ in enumerate(states, 1)]
    text = "\n".join(f"{name}.apply()" for name in names)
    return Policy(text or "pass", states=tuple(zip(names, (state.kind for state in states), strict=True)))


@dataclass(frozen=True)
class Alarm:
    """The first packet between two addresses that reached the alarm() of a line."""

    line: int
    source: str
    destination: str
    seconds: float
    """The time since the capture's first packet."""
    packet: int
    """The packet's number in the file, counted from 1 as Wireshark does."""


@dataclass(frozen=True)
class Judgement:
    """What one big switch does with the packets of a capture."""

    scenario: Scenario
    capture: Capture
    tally: PolicyTally
    dropped: int
    """The packets that are not delivered: by drop(), by a state that they pass, or because they cannot be judged."""
    alarmed: int
    """The packets that reach any alarm()."""
    alarms: tuple[Alarm, ...]
    """The first alarms, up to `MOST_ALARMS`."""
    keys: Mapping[str, int]
    """The most keys that each keyed state held at once, which is the `size` that it needs."""

    @property
    def unmodelled(self) -> list[str]:
        """The states whose kind has no model, and which are taken to drop nothing."""
        return unmodelled_states(self.scenario)

    def to_json(self) -> dict[str, Any]:
        """Return the document that `judge --json` prints."""
        return {
            **self.capture.json_entries(),
            **self.tally.to_json(),
            "dropped": self.dropped,
            "alarmed": self.alarmed,
            "alarms": [asdict(alarm) for alarm in self.alarms],
            "keys": dict(self.keys),
            "unmodelled": self.unmodelled,
        }


def unmodelled_states(scenario: Scenario) -> list[str]:
    """Name the states whose kind has neither keys nor a model. The reference interpreter takes them to drop nothing."""
    return [state.name for state in scenario.states if not kinds()[state.kind].keyed and not kinds()[state.kind].model]


def judge_capture(scenario: Scenario) -> Judgement:
    """Put the used packets of a scenario's capture through one big switch."""
    assert scenario.capture
    switch = BigSwitch(scenario)
    used = UsedPackets(scenario.network, scenario.capture.path, "judging")
    dropped = 0
    alarmed = 0
    alarms: dict[tuple[int, int, int], Alarm] = {}
    for packet, _, _ in used:
        verdict = switch.judge(packet)
        dropped += not verdict.delivered
        alarmed += bool(verdict.alarms)
        for line in verdict.alarms:
            if len(alarms) < MOST_ALARMS and (line, packet.src, packet.dst) not in alarms:
                ends = str(IPv4Address(packet.src)), str(IPv4Address(packet.dst))
                alarms[line, packet.src, packet.dst] = Alarm(line, *ends, packet.seconds, used.reader.frames)
    capture = used.counted(scenario.capture)
    keys = switch.interpreter.most_keys()
    return Judgement(scenario, capture, switch.tally(), dropped, alarmed, tuple(alarms.values()), keys)
