"""What was read from a packet capture, and what one big switch does with it, as people read them.

Users' text is passed as Text, so that rich reads no markup in it.
"""

from collections.abc import Iterator

from rich.console import Console, Group, RenderableType
from rich.table import Column, Table
from rich.text import Text

from p4replica.judging import MOST_ALARMS, Judgement
from p4replica.kinds import kinds
from p4replica.reports.figures import amount, counted
from p4replica.reports.policy import listing_view
from p4replica.topologies.model import Capture, State

_MOST_ALARMS_SHOWN = 10


def capture_view(capture: Capture | None) -> list[Text]:
    """The packets that were used and left out, the prefixes that were dealt, and a blank line; or nothing."""
    if not capture:
        return []
    lines = [f"{capture.path.name}: {counted(capture.packets, 'packet')} used, over {amount(capture.seconds)} s"]
    lines += (f"Left out: {packets:,} {cause}" for cause, packets in capture.left_out.items())
    if capture.dealt:
        prefixes = counted(sum(map(len, capture.dealt.values())), "prefix", "prefixes")
        hosts = counted(len(capture.dealt), "host")
        lines.append(f"The addresses that no host owns were dealt out to {hosts}, as {prefixes}")
    return [*map(Text, lines), Text()]


def print_judgement(judgement: Judgement) -> None:
    """Print the policy with the packets beside each line, the first alarms, and the size that each state needs."""
    parts = (
        *capture_view(judgement.capture),
        listing_view(judgement.tally),
        Text(),
        *_verdicts_view(judgement),
        *_alarms_view(judgement),
        *_sizes_view(judgement),
    )
    Console(highlight=False).print(Group(*parts))


def _verdicts_view(judgement: Judgement) -> Iterator[Text]:
    delivered = counted(judgement.capture.packets - judgement.dropped, "packet")
    yield Text(f"One big switch delivers {delivered} and drops {judgement.dropped:,}", "bold")
    if unjudged := judgement.tally.unjudged:
        yield Text(f"It drops {unjudged:,} of those because they are fragments or too short, and cannot be judged")
    if judgement.unmodelled:
        yield Text(f"That takes {', '.join(judgement.unmodelled)} to drop nothing, for want of a model of its kind")


def _alarms_view(judgement: Judgement) -> Iterator[RenderableType]:
    if not judgement.alarms:
        return
    numbers = (Column(heading, justify="right") for heading in ("packet", "second", "line"))
    table = Table(*numbers, "source", "destination", box=None, pad_edge=False)
    for alarm in judgement.alarms[:_MOST_ALARMS_SHOWN]:
        table.add_row(str(alarm.packet), f"{alarm.seconds:.3f}", str(alarm.line), alarm.source, alarm.destination)
    yield Text()
    yield Text(f"{counted(judgement.alarmed, 'packet')} raised an alarm. The first between each two addresses:")
    yield table
    if len(judgement.alarms) > _MOST_ALARMS_SHOWN:
        yield Text(f"--json lists more, up to the first {MOST_ALARMS}")


def _sizes_view(judgement: Judgement) -> Iterator[RenderableType]:
    if not judgement.keys:
        return
    sizes = (Column(heading, justify="right") for heading in ("has size", "needs size"))
    table = Table(Column("State", overflow="fold"), *sizes, "", box=None, pad_edge=False)
    for state in judgement.scenario.states:
        if state.name in judgement.keys:
            keys = judgement.keys[state.name]
            table.add_row(Text(state.name), f"{state.parameters['size']:,.0f}", f"{keys:,}", _advice(state, keys))
    yield from (Text(), table)


def _advice(state: State, keys: int) -> Text:
    """Say what to do about a state that is too small for so many keys."""
    if keys <= int(state.parameters["size"]):
        return Text("enough")
    most = next(parameter.most for parameter in kinds()[state.kind].parameters if parameter.name == "size")
    if keys <= most:
        return Text("too small, so switches may judge otherwise", "yellow")
    return Text(f"over the limit of {most:,.0f}; try a shorter window", "yellow")
