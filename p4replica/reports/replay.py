"""How the replay of a capture went, and where its verdicts differed from `judge`'s, as people read them."""

from collections.abc import Iterator

from rich.console import RenderableType
from rich.table import Column, Table
from rich.text import Text

from p4replica.controller.core.io.policy_counters import PolicyTally
from p4replica.emulation.measure.measurement import Measurement
from p4replica.emulation.measure.replay_verdicts import MOST_SOURCES, ReplayResult
from p4replica.emulation.traffic.replay import LATE_SECONDS
from p4replica.reports.captures import capture_view
from p4replica.reports.figures import counted

_MOST_SOURCES_SHOWN = 10


def replay_view(replay: ReplayResult | None) -> list[Text]:
    """What was replayed and how, and a blank line; or nothing for a run that had no capture."""
    if not replay:
        return []
    *lines, blank = capture_view(replay.setup.survey.capture)
    if segmented := replay.setup.survey.segmented:
        lines.append(
            Text(f"{counted(segmented, 'TCP packet')} longer than the MTU went as segments, each judged apart")
        )
    speed = replay.setup.playback.speed
    if speed != 1:
        lines.append(Text(f"The packets, the windows, the rate limits and sync all ran at {speed:g} times their pace"))
    return [*lines, blank]


def pace_warning(replay: ReplayResult | None) -> str | None:
    """Say that the machine was too slow for the capture, if it was."""
    if not replay or not replay.late:
        return None
    return (
        f"the hosts did not keep the capture's pace: {counted(replay.late, 'packet')} went over "
        f"{1000 * LATE_SECONDS:.0f} ms late, and the worst {replay.worst_lag:,.2f} s; "
        f"lower --speed (now {replay.setup.playback.speed:g})"
    )


def differences_view(measurement: Measurement) -> Iterator[RenderableType]:
    """Show the states that are too small for a replay, and the statements and sources that it got differently."""
    replay = measurement.replay
    if not replay:
        return
    for state in measurement.plan.scenario.states:
        keys = replay.keys.get(state.name, 0)
        if keys and keys > float(state.parameters["size"]):
            yield Text(f"{state.name} needs a size of {keys:,}, and has {state.parameters['size']:,.0f}", "yellow")
    if measurement.policy and measurement.policy.tally.taken != replay.reference.taken:
        yield from (Text(), _statements_table(measurement.policy.tally, replay.reference))
    if replay.differences:
        sources = f"{replay.different_sources:,} of {counted(replay.sources, 'source')}"
        yield from (Text(), Text(f"The packets with another verdict came from {sources}:"), _sources_table(replay))
    if len(replay.differences) > _MOST_SOURCES_SHOWN:
        yield Text(f"These have the most; --json lists up to {MOST_SOURCES}")


def _table(first_heading: str, *headings_of_numbers: str) -> Table:
    numbers = (Column(heading, justify="right") for heading in headings_of_numbers)
    return Table(first_heading, *numbers, box=None, pad_edge=False)


def _statements_table(found: PolicyTally, reference: PolicyTally) -> Table:
    table = _table("Taken differently", "packets", "on one big switch", "difference")
    for spot, packets in found.taken.items():
        due = reference.taken[spot]
        if packets != due:
            table.add_row(Text(f"line {spot.line}, {spot.word}"), f"{packets:,}", f"{due:,}", f"{packets - due:+,}")
    return table


def _sources_table(replay: ReplayResult) -> Table:
    table = _table("Source", "packets", "wrongly delivered", "wrongly dropped", "first at packet")
    for each in replay.differences[:_MOST_SOURCES_SHOWN]:
        counts = (f"{packets:,}" for packets in (each.packets, each.wrongly_delivered, each.wrongly_dropped))
        table.add_row(each.source, *counts, str(each.first_packet))
    return table
