"""A policy's chains, its counts and what replication cost it, as people read them. Users' text stays Text."""

from collections import Counter, defaultdict
from collections.abc import Iterator
from typing import TYPE_CHECKING

from rich.console import Group, RenderableType
from rich.text import Text

from p4replica.controller.core.tally import PolicyTally
from p4replica.reports.figures import counted
from p4replica.topologies.model import Flow, Scenario
from p4replica.topologies.services import service_document

if TYPE_CHECKING:
    from p4replica.emulation.verdicts import AlarmDelay, Verdicts

_MOST_FLOWS = 40
_MOST_ALARMS = 12


def chains_view(scenario: Scenario) -> list[Text]:
    """Each flow's chain and a blank line, or nothing without a policy. Many flows are counted by their chains."""
    if not scenario.policy or not scenario.flows:
        return []
    rows = [(_flow_name(flow), flow.states) for flow in scenario.flows]
    if len(rows) > _MOST_FLOWS:
        rows = [(counted(flows, "flow"), chain) for chain, flows in Counter(chain for _, chain in rows).most_common()]
    width = max(len(name) for name, _ in rows)
    lines = (Text(f"{name:{width}}  {' > '.join(chain) or 'no state'}") for name, chain in rows)
    note = " (--json has each flow's)" if len(scenario.flows) > _MOST_FLOWS else ""
    return [Text(f"Chains under the policy{note}", "bold"), *lines, Text()]


def _flow_name(flow: Flow) -> str:
    service = (
        str(value) if key in ("proto", "pattern") else f"{key} {value}" for key, value in service_document(flow).items()
    )
    return " ".join((f"{flow.src_host or flow.src} -> {flow.dst_host or flow.dst}", *service))


def tally_view(tally: PolicyTally) -> RenderableType:
    """The text, with the packets that took each branch and statement beside it."""
    counts: defaultdict[int, list[str]] = defaultdict(list)
    for spot, packets in tally.taken.items():
        counts[spot.line].append(f"{packets:,}")
    shown = [" / ".join(counts[number]) for number in range(1, len(tally.lines) + 1)]
    width = max(len("packets"), *map(len, shown))
    lines = (
        Text.assemble(f"{packets:>{width}}  ", (f"{number:>4}  ", "dim"), line)
        for number, (packets, line) in enumerate(zip(shown, tally.lines, strict=True), 1)
    )
    total = f"{counted(tally.judged, 'packet')} judged: {tally.total('drop'):,} dropped, "
    total += f"{tally.total('alarm'):,} at an alarm"
    if tally.unjudged:
        total += f"; {tally.unjudged:,} more dropped as forged, fragmented or off their chain"
    return Group(Text(f"{'packets':>{width}}  line", "bold"), *lines, Text(total))


def verdicts_view(verdicts: "Verdicts | None") -> Iterator[RenderableType]:
    if not verdicts:
        return
    yield from (Text(), tally_view(verdicts.tally), Text())
    if verdicts.different:
        yield Text(
            f"{verdicts.different:,} of {counted(verdicts.packets, 'packet')} got another verdict than on one big "
            f"switch: {verdicts.wrongly_delivered:,} were delivered, and {verdicts.wrongly_dropped:,} were not"
        )
    else:
        yield Text(f"All {verdicts.packets:,} packets got the verdict of one big switch")
    if verdicts.unmodelled:
        yield Text(f"That takes {', '.join(verdicts.unmodelled)} to drop nothing, for want of a model of its kind")
    yield from map(_alarm_line, verdicts.alarms[:_MOST_ALARMS])
    if len(verdicts.alarms) > _MOST_ALARMS:
        yield Text(f"--json has {counted(len(verdicts.alarms) - _MOST_ALARMS, 'more alarm')}")


def _alarm_line(alarm: "AlarmDelay") -> Text:
    if alarm.raised is None:
        outcome = f"was due after {alarm.due:.2f} s, and never came"
    elif alarm.late is None:
        outcome = f"came after {alarm.raised:.2f} s, and one big switch has none"
    else:
        outcome = f"came after {alarm.raised:.2f} s, {abs(alarm.late):.3f} s {'early' if alarm.late < 0 else 'late'}"
    return Text(f"The alarm of line {alarm.line} for {alarm.source} -> {alarm.destination} {outcome}")
