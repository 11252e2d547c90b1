"""A policy's chains, its counts and what replication cost it, as people read them.

Users' text is passed as Text, so that rich reads no markup in it.
"""

import textwrap
from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, NamedTuple

from rich.console import Console, ConsoleOptions, Group, RenderableType
from rich.table import Table
from rich.text import Text

from p4replica.controller.core.io.policy_counters import PolicyTally
from p4replica.judging import unmodelled_states
from p4replica.reports.figures import counted
from p4replica.topologies.model import Flow, Scenario
from p4replica.topologies.services import service_document

if TYPE_CHECKING:
    from p4replica.emulation.measure.measurement import Measurement
    from p4replica.emulation.measure.replay_verdicts import ReplayResult
    from p4replica.emulation.measure.verdicts import AlarmDelay, Verdicts

_MOST_FLOWS = 40
_MOST_COMPARED = 20
_MOST_ALARMS = 12


def chains_view(scenario: Scenario) -> list[Text]:
    """Each flow's chain and a blank line, or nothing without a policy. Many flows are counted by their chains."""
    if not scenario.policy or not scenario.flows:
        return []
    title = "Chains under the policy"
    if len(scenario.flows) > _MOST_FLOWS:
        title += " (--json has each flow's)"
        flows_by_chain = Counter(flow.states for flow in scenario.flows)
        rows = [(counted(flows, "flow"), chain) for chain, flows in flows_by_chain.most_common()]
    else:
        rows = [(_flow_name(flow), flow.states) for flow in scenario.flows]
    width = max(len(name) for name, _ in rows)
    lines = (Text(f"{name:{width}}  {' > '.join(chain) or 'no state'}") for name, chain in rows)
    return [Text(title, "bold"), *lines, Text()]


def _flow_name(flow: Flow) -> str:
    service = (
        str(value) if key in ("proto", "pattern") else f"{key} {value}" for key, value in service_document(flow).items()
    )
    return " ".join((f"{flow.src_host or flow.src} -> {flow.dst_host or flow.dst}", *service))


class _Line(NamedTuple):
    packets: str
    number: str
    code: str


@dataclass(frozen=True)
class _Listing:
    """A policy's text beside its counts.

    A line that is too long goes on below itself, indented, so that the columns stay apart.
    """

    lines: Sequence[_Line]

    def __rich_console__(self, console: Console, options: ConsoleOptions) -> Iterator[Text]:
        width = min(max(len(line.packets) for line in self.lines), options.max_width // 4)
        for packets, number, code in self.lines:
            margin = f"{packets:>{width}}  {number:>4}  "
            text = code.expandtabs(4)
            hanging = " " * min(len(text) - len(text.lstrip()) + 8, 24)
            parts = textwrap.wrap(text, max(options.max_width - width - 8, 32), subsequent_indent=hanging)
            for part in parts or [""]:
                yield Text((margin + part).rstrip(), "" if number.isdigit() else "bold")
                margin = " " * (width + 8)


def listing_view(tally: PolicyTally) -> RenderableType:
    """Show the policy's text, with the packets that took each branch and statement beside it."""
    counts: defaultdict[int, list[str]] = defaultdict(list)
    for spot, packets in tally.taken.items():
        counts[spot.line].append(f"{packets:,}")
    lines = (_Line(" / ".join(counts[number]), str(number), line) for number, line in enumerate(tally.lines, 1))
    return _Listing([_Line("packets", "line", ""), *lines])


def tally_view(tally: PolicyTally) -> RenderableType:
    """Show the policy's listing, and the totals of its packets below it."""
    total = f"{counted(tally.judged, 'packet')} judged: {tally.total('drop'):,} came to drop(), "
    total += f"{tally.total('alarm'):,} to alarm()"
    if tally.unjudged:
        total += f"; {tally.unjudged:,} more dropped as forged, fragmented or off their chain"
    return Group(listing_view(tally), Text(total))


def verdicts_view(measurement: "Measurement") -> Iterator[RenderableType]:
    """Show the policy's counts, and how its verdicts and alarms differ from one big switch's.

    Without a policy, only the verdicts of a replay are shown.
    """
    verdicts = measurement.policy
    if not verdicts:
        if measurement.replay:
            yield from _comparison(measurement, measurement.replay)
        return
    yield from (Text(), tally_view(verdicts.tally), Text())
    if 0 < len(verdicts.due) <= _MOST_COMPARED:
        yield from (_flows_table(measurement, verdicts), Text())
    yield from _comparison(measurement, verdicts)
    yield from map(_alarm_line, verdicts.alarms[:_MOST_ALARMS])
    if len(verdicts.alarms) > _MOST_ALARMS:
        missing = sum(alarm.raised is None for alarm in verdicts.alarms)
        of_all = f"; of all {len(verdicts.alarms):,}, {missing:,} never came" if missing else ""
        yield Text(f"--json has {counted(len(verdicts.alarms) - _MOST_ALARMS, 'more alarm')}{of_all}")


def _comparison(measurement: "Measurement", verdicts: "Verdicts | ReplayResult") -> Iterator[Text]:
    if verdicts.different:
        yield Text(
            f"{verdicts.different:,} of {counted(verdicts.packets, 'packet')} got another verdict than on one big "
            f"switch: {verdicts.wrongly_delivered:,} delivered, {verdicts.wrongly_dropped:,} not"
        )
        if measurement.past_size:
            names = " and ".join(state.name for state in measurement.past_size)
            yield Text(f"That may come from the keys that did not fit into {names}")
        elif all(len(replicas) == 1 for replicas in measurement.plan.replicas.values()):
            yield Text("No state has a second replica, so that comes from timing, loss or a shared cell, and not sync")
    else:
        packets = "The one packet" if verdicts.packets == 1 else f"All {verdicts.packets:,} packets"
        yield Text(f"{packets} got the verdict of one big switch")
    if unmodelled := unmodelled_states(measurement.plan.scenario):
        yield Text(f"That takes {', '.join(unmodelled)} to drop nothing, for want of a model of its kind")


def _flows_table(measurement: "Measurement", verdicts: "Verdicts") -> Table:
    table = Table(box=None, pad_edge=False)
    table.add_column("Flow", overflow="fold")
    for heading in ("sent", "delivered", "on one big switch"):
        table.add_column(heading, justify="right")
    for flow, tally, due in zip(measurement.plan.scenario.flows, measurement.tallies, verdicts.due, strict=True):
        table.add_row(Text(_flow_name(flow)), *(f"{packets:,}" for packets in (tally.sent, tally.delivered, due)))
    return table


def _alarm_line(alarm: "AlarmDelay") -> Text:
    if alarm.raised is None:
        outcome = f"was due after {alarm.due:.2f} s, and never came"
    elif alarm.late is None:
        outcome = f"came after {alarm.raised:.2f} s, and one big switch has none"
    else:
        outcome = f"came after {alarm.raised:.2f} s, {abs(alarm.late):.3f} s {'early' if alarm.late < 0 else 'late'}"
    return Text(f"The alarm of line {alarm.line} for {alarm.source} -> {alarm.destination} {outcome}")
