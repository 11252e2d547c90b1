"""Measured load and replicas' readings, as people read them.

Users' names are passed as Text, so that rich reads no markup in them.
"""

from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import partial

from rich.console import Console, Group, RenderableType
from rich.table import Table
from rich.text import Text

from p4replica.controller.core.liveness.fill_watch import is_past_size, past_size_warning
from p4replica.emulation.measure.measurement import Measurement
from p4replica.emulation.staleness.summary import targets_of
from p4replica.kinds import kinds
from p4replica.planner.baselines import baselines
from p4replica.planner.model.plan import Load
from p4replica.policy.keys import spell_value
from p4replica.policy.policy import Policy
from p4replica.reports.figures import amount, counted
from p4replica.reports.plan import baseline_rows, delay_view, headline, placement_view, verdict
from p4replica.reports.policy import verdicts_view
from p4replica.reports.replay import differences_view, pace_warning, replay_view
from p4replica.reports.service import service_view
from p4replica.topologies.model import State

_MOST_ALARMS = 12


def load_table(planned: Load, measured: Load, expected_data: float | None = None) -> Table:
    """Set the measured load beside the planned one, with a remark if drops or rounding made another load due."""
    table = Table(box=None, pad_edge=False)
    for heading, justify in (("Load", "left"), ("planned", "right"), ("measured", "right"), ("", "left")):
        table.add_column(heading, justify=justify)  # type: ignore[arg-type]
    differs = expected_data is not None and amount(expected_data) != amount(planned.data)
    remark = f"{amount(expected_data or 0)} is due for the frames sent and not dropped" if differs else ""
    table.add_row("data", amount(planned.data), amount(measured.data), remark)
    table.add_row("sync", amount(planned.sync), amount(measured.sync))
    table.add_row("total", amount(planned.total), amount(measured.total), style="bold")
    table.add_row("busiest link", amount(planned.max_link), amount(measured.max_link))
    return table


def readings_view(
    readings: Mapping[str, Mapping[str, int]], fill: Mapping[str, float], states: Sequence[State]
) -> RenderableType:
    """Show a line for each state in `readings`, with what each of its replicas reads and, if it has keys, its fill."""
    fill_texts = {state.name: _fill_text(state, fill[state.name]) for state in states if state.name in fill}
    lines = []
    for name, by_switch in readings.items():
        lines.append(Text.assemble((name, "bold"), " reads ", _by_switch(by_switch), fill_texts.get(name, "")))
    return Group(*lines)


def _fill_text(state: State, fill: float) -> Text:
    share = f"{fill:,.0%} of its size of {state.parameters['size']:g}"
    if is_past_size(state, fill):
        return Text.assemble("; ", (f"over-full, at {share}", "yellow"))
    return Text(f"; filled to {share}")


def key_view(policy: Policy, state: State, key: Sequence[str], readings: Mapping[str, int]) -> Text:
    """Show what each replica of a state holds for one key: a number, an address or, for a set, yes or no."""
    if state.kind == "set" and readings:
        found = ", ".join(f"{'yes' if member else 'no'} at {switch}" for switch, member in readings.items())
        return Text.assemble(f"({', '.join(key)}) in ", (state.name, "bold"), f": {found}")
    found = _by_switch(readings, partial(spell_value, policy, state.name))
    return Text.assemble((state.name, "bold"), f"[{', '.join(key)}] reads {found}")


def print_measurement(measurement: Measurement) -> None:
    """Print the report of `p4replica emulate`: the plan, the counts, the readings and the conclusion."""
    plan = measurement.plan
    frames = measurement.frames
    table = load_table(plan.load, measurement.measured, measurement.expected_data)
    others = baselines(plan)
    for name, load, remark in baseline_rows(plan, others):
        table.add_row(name, load, "", remark)
    dropped = ""
    if frames.dropped:
        dropped += f"{frames.dropped:,} dropped by {'the policy' if measurement.policy else 'states'}, "
    if frames.link_dropped:
        dropped += f"{frames.link_dropped:,} dropped by links, "
    run = f"{measurement.duration:g} s at {measurement.unit_rate:g} frames a second for a demand of 1"
    parts = (
        Text(headline(plan), "bold"),
        Text(verdict(plan)),
        Text(),
        *replay_view(measurement.replay),
        placement_view(plan),
        Text(),
        table,
        Text(),
        *delay_view(others),
        Text(f"Target: {measurement.target}, {run}"),
        Text(f"Hosts:  {frames.sent:,} frames sent, {frames.delivered:,} delivered, {dropped}{frames.lost:,} lost"),
        Text(f"Links:  {frames.data:,} data and {frames.sync:,} sync frames; the kernel counted {frames.kernel:,}"),
        *service_view(measurement),
        Text(),
        readings_view(measurement.states, measurement.fill, plan.scenario.states),
        *_staleness(measurement),
        *_effects(measurement),
        *verdicts_view(measurement),
        *differences_view(measurement),
        Text(),
    )
    console = Console(highlight=False)
    console.print(Group(*parts))
    # These lines are not wrapped, so that flags can be copied from them.
    console.print(*_caveats(measurement), *_conclusion(measurement), sep="\n", soft_wrap=True)


def _caveats(measurement: Measurement) -> Iterator[Text]:
    silent = sum(1 for stream in measurement.streams if stream.seconds and not stream.frames)
    if silent and not measurement.replay:
        yield Text(f"{silent:,} of {len(measurement.streams):,} flows were too small for a frame, and sent none.")
    if warning := pace_warning(measurement.replay):
        yield Text(f"Warning: {warning}.", "yellow")
    targets = targets_of(measurement.plan)
    for state, staleness in measurement.staleness.items():
        if staleness.worst is None and targets[state] is not None:
            yield Text(f"This run has not checked the staleness target of {state}.", "yellow")


def _conclusion(measurement: Measurement) -> Iterator[Text]:
    for state in measurement.past_size:
        yield Text(f"Warning: {past_size_warning(state, measurement.fill[state.name])}.", "yellow")
    if measurement.agrees and measurement.past_size:
        names = " and ".join(state.name for state in measurement.past_size)
        yield Text(f"The load is as planned, but verdicts may be wrong for want of room in {names}.", "bold yellow")
    elif measurement.agrees:
        yield Text("The measurement agrees with the plan.", "green")
    elif measurement.ok:
        yield Text("No fault was found, but this run has not resolved the plan's load:", "bold yellow")
        yield from (Text(f"- {line}") for line in measurement.unresolved)
    else:
        yield Text(f"FAILED: {counted(len(measurement.problems), 'check')} did not hold.", "bold red")


def _by_switch(readings: Mapping[str, int], spell: Callable[[int], str] = "{:,}".format) -> str:
    found = ", ".join(f"{spell(reading)} at {switch}" for switch, reading in readings.items())
    return found or "nothing: no replica answers"


def _staleness(measurement: Measurement) -> Iterator[Text]:
    targets = targets_of(measurement.plan)
    for state, staleness in measurement.staleness.items():
        target = targets[state]
        if staleness.mean is not None and staleness.worst is not None:
            found = (
                f" was stale for {1000 * staleness.mean:,.0f} ms on average, {1000 * staleness.worst:,.0f} ms at worst"
            )
        else:
            found = f": its staleness was not measured, since {staleness.unmeasured}"
        beside = "" if target is None else f" (target {amount(round(1000 * target, 1))} ms)"
        yield Text.assemble((state, "bold"), found, (beside, "red" if staleness.misses(target) else ""))


def _effects(measurement: Measurement) -> Iterator[Text]:
    """Tell what each state did, beyond counting."""
    for state in measurement.plan.scenario.states:
        name = (state.name, "bold")
        readings = measurement.states[state.name]
        if readings and not kinds()[state.kind].counts_drops:
            terms = ", ".join(f"{key} {_shown(value)}" for key, value in state.parameters.items())
            rate = max(readings.values()) / measurement.duration
            yield Text.assemble(name, f" let {amount(rate)} packets a second pass ({terms})")
        dropped = measurement.dropped[state.name]
        if any(dropped.values()):
            yield Text.assemble(name, f" dropped {sum(dropped.values()):,} on purpose: {_by_switch(dropped)}")
        yield from _alarms(measurement, state)


def _alarms(measurement: Measurement, state: State) -> Iterator[Text]:
    """List the alarms that a state raised by itself. Those with a line are the policy's."""
    name = (state.name, "bold")
    alarms = [alarm for alarm in measurement.alarms if alarm.state == state.name and not alarm.line]
    for alarm in alarms[:_MOST_ALARMS]:
        yield Text.assemble(name, f" raised an alarm at {alarm.switch} after {alarm.time:.2f} s: {alarm.destination}")
    if len(alarms) > _MOST_ALARMS:
        yield Text.assemble(name, f" raised {len(alarms) - _MOST_ALARMS:,} more")


def _shown(parameter: float | str) -> str:
    return parameter if isinstance(parameter, str) else amount(parameter)
