"""What a scenario is made of. Everything here is frozen, and names are kept as the user wrote them."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from ipaddress import IPv4Address, IPv4Interface, IPv4Network
from pathlib import Path
from typing import Any

from p4replica.policy.policy import Policy

DEFAULT_STATE = "count"
DEFAULT_KIND = "counter"
DEFAULT_MAX_REPLICAS = 4
DEFAULT_SYNC_RATE = 0.5
DEFAULT_UNIT_RATE = 20.0
DEFAULT_SEED = 1
DEFAULT_LINK_COST = "hops"
SCHEMES = ("mesh", "tree", "auto")


@dataclass(frozen=True)
class Shape:
    """What an emulation does to each direction of a link: Mbit/s, milliseconds, and the percent that it loses."""

    bw: float | None = None
    delay: float | None = None
    loss: float | None = None

    @property
    def is_ideal(self) -> bool:
        """Whether the link is left alone: it has no rate limit, no delay and no loss."""
        return not (self.bw or self.delay or self.loss)


@dataclass(frozen=True, slots=True)
class Link:
    """An undirected link. Its capacity holds for each direction on its own; None is no limit."""

    a: str
    b: str
    capacity: float | None = None
    delay: float | None = None
    """One way, in milliseconds."""
    weight: float | None = None
    """The routing metric."""
    bw: float | None = field(default=None, compare=False)
    """In Mbit/s. This, `delay` and `loss` are nominal: only --shape makes them the link's `shape`."""
    loss: float | None = field(default=None, compare=False)
    shape: Shape = Shape()


@dataclass(frozen=True, slots=True)
class Host:
    """A host and the switch that it hangs on. `addresses.py` fills in the addresses that it is not given."""

    name: str
    switch: str
    ip: IPv4Interface | None = None
    mac: int | None = None
    gateway: IPv4Address | None = None
    behind: tuple[IPv4Network, ...] = ()
    """The prefixes that are reached through its port."""


@dataclass(frozen=True)
class Network:
    """A connected graph of switches without parallel links or self-loops, and its hosts."""

    name: str
    switches: tuple[str, ...]
    links: tuple[Link, ...]
    hosts: tuple[Host, ...] = ()
    grid: tuple[int, int] | None = None
    """Rows and columns, where the switches form a grid and are listed row by row."""
    positions: Mapping[str, tuple[float, float]] = field(default_factory=dict)
    """Drawing coordinates (x to the right, y up) of the switches that have any."""
    numbering: tuple[str, ...] = field(default=(), compare=False, repr=False)
    """The switches of the network's file by their numbers there, where `switches` does not tell that order."""
    coordinates: Mapping[str, tuple[float, float]] = field(default_factory=dict)
    """Longitude and latitude, in degrees, of the switches whose place on Earth is known."""


@dataclass(frozen=True)
class State:
    """A network-wide value. `parameters` holds every parameter of its kind, defaults filled in."""

    name: str = DEFAULT_STATE
    max_replicas: int = DEFAULT_MAX_REPLICAS
    sync_rate: float = DEFAULT_SYNC_RATE
    kind: str = DEFAULT_KIND
    parameters: Mapping[str, float | str] = field(default_factory=dict)
    min_replicas: int = 1
    allowed: tuple[str, ...] | None = None
    """The switches that may hold a replica; None is all of them."""
    scheme: str | None = None
    """`mesh`, `tree` or `auto`. None is `auto` beside a target, and otherwise `mesh`."""
    staleness: float | None = None
    """A target in seconds. With this or `error`, a plan's scenario has the `sync_rate` that meets it."""
    error: float | None = None
    """A target in packets by which a reading may lag."""
    chosen_scheme: str | None = None
    """What `auto` came to, in a plan's scenario."""

    @property
    def has_target(self) -> bool:
        """Whether the state has a `staleness` or an `error` to meet, from which the planner derives its sync rate."""
        return self.staleness is not None or self.error is not None

    @property
    def asked_scheme(self) -> str:
        """The sync scheme that the user asked for, with the default filled in. It may be `auto`."""
        return self.scheme or ("auto" if self.has_target else "mesh")

    @property
    def as_asked(self) -> "State":
        """The state as the user gave it, without the scheme and the sync rate that a plan has chosen."""
        return replace(self, sync_rate=DEFAULT_SYNC_RATE if self.has_target else self.sync_rate, chosen_scheme=None)

    def settled(self, over_tree: bool, sync_rate: float) -> "State":
        """Return the state with a plan's scheme and sync rate, wherever the user left those to the planner."""
        chosen = ("tree" if over_tree else "mesh") if self.asked_scheme == "auto" else None
        return replace(self, sync_rate=sync_rate if self.has_target else self.sync_rate, chosen_scheme=chosen)

    @property
    def running_scheme(self) -> str:
        """The sync scheme that the switches use: `tree` or `mesh`, never `auto`."""
        return "tree" if self.over_tree else "mesh"

    @property
    def is_paired(self) -> bool:
        """Whether both directions between two hosts must use the same replica, so that no reply waits for sync."""
        return self.kind in ("set", "map")

    @property
    def over_tree(self) -> bool:
        """Whether the replicas sync along a tree, by the user's choice or the plan's, and not each with every other."""
        return (self.chosen_scheme or self.scheme) == "tree"


@dataclass(frozen=True, slots=True)
class Flow:
    """Unsplit traffic from switch `src` to switch `dst` through one replica of each of `states`, in order."""

    src: str
    dst: str
    demand: float
    states: tuple[str, ...]
    start: float = 0.0
    """Seconds after the traffic starts. The planner ignores `start` and `stop`."""
    stop: float | None = None
    src_host: str | None = None
    """Set where the flow names a host; otherwise the switch's first host sends or receives."""
    dst_host: str | None = None
    proto: int | None = None
    """With `dport` and `sport`, where they are set: the flow is only those packets between its hosts."""
    dport: int | None = None
    sport: int | None = None
    pattern: str | None = None
    """How an emulation varies the flow's packets: `scan` or `syn-flood`."""

    @property
    def service(self) -> dict[str, int]:
        """Those of `proto`, `dport` and `sport` that are set."""
        values = {"proto": self.proto, "dport": self.dport, "sport": self.sport}
        return {name: value for name, value in values.items() if value is not None}


@dataclass(frozen=True)
class Capture:
    """A packet capture that is a scenario's traffic, and what was counted in it."""

    path: Path
    packets: int = 0
    """The packets that are used: those that go from one host to another."""
    left_out: Mapping[str, int] = field(default_factory=dict)
    """The other packets, by cause."""
    seconds: float = 0.0
    """The time from the first packet of the file to the last."""
    dealt: Mapping[str, tuple[IPv4Network, ...]] = field(default_factory=dict)
    """The prefixes that were put behind each host, for the addresses that none of them owned."""

    def to_json(self) -> dict[str, Any]:
        """The entry `capture` of what the commands print with --json."""
        return {"packets": self.packets, "left_out": dict(self.left_out)}

    def json_entries(self) -> dict[str, Any]:
        """That entry, and the entry `dealt` which goes beside it."""
        dealt = {host: list(map(str, prefixes)) for host, prefixes in self.dealt.items()}
        return {"capture": self.to_json(), "dealt": dealt}


@dataclass(frozen=True)
class Scenario:
    """A whole placement problem."""

    network: Network
    states: tuple[State, ...]
    flows: tuple[Flow, ...]
    duration: float | None = None
    """The seconds of traffic that the file asks an emulation for, if it does."""
    unit_rate: float | None = None
    """The frames per second for a demand of 1 that the file asks an emulation for, if it does."""
    link_cost: str = DEFAULT_LINK_COST
    """What crossing a link costs: `hops`, `delay` or `weight`."""
    policy: Policy | None = None
    """With one, the flows' states follow from it."""
    capture: Capture | None = field(default=None, compare=False)
    """Where the flows are those of a capture. A saved plan keeps the flows and the prefixes, and not this."""

    @property
    def as_asked(self) -> "Scenario":
        """The scenario as the user gave it, without what a plan has chosen for its states."""
        return replace(self, states=tuple(state.as_asked for state in self.states))

    @property
    def ties(self) -> tuple[tuple[str, ...], ...]:
        """The names of each group of states that the policy ties, so that they have their replicas together."""
        names = {state.name for state in self.states}
        ties = self.policy.compile().ties if self.policy else ()
        present = (tuple(name for name in tie if name in names) for tie in ties)
        return tuple(tie for tie in present if len(tie) > 1)
