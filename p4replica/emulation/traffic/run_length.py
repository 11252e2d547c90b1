"""How long and how fast a run must be for whole frames to show a plan's load. Pure."""

import math
from collections.abc import Iterator
from dataclasses import replace

from p4replica.emulation.traffic.whole_frames import Offer
from p4replica.planner.model.freshness import unit_rate_of
from p4replica.planner.model.plan import TOLERANCE, Load, Plan
from p4replica.planner.retiming import retimed
from p4replica.topologies.model import DEFAULT_UNIT_RATE

DEFAULT_DURATION = 5.0
PATIENT_DURATION = 30.0
"""The longest run that nobody asked for."""
LONGEST_DURATION = 86400
HIGHEST_UNIT_RATE = 1e9
TRAVERSALS_PER_SECOND = 2000
"""What software switches carry on a small machine."""
RESOLUTION = {"data": 0.01, "sync": 0.02, "max_link": 0.02}
"""How near to the plan's each part of the load must come."""


def parts_apart(load: Load, wanted: Load, margin: float = 1) -> list[str]:
    """The keys of RESOLUTION in which a load is too far from the one wanted. `margin` scales what is too far."""
    return [
        part
        for part, share in RESOLUTION.items()
        if abs(getattr(load, part) - getattr(wanted, part)) > (margin * share + TOLERANCE) * getattr(wanted, part)
    ]


def blurred_parts(offer: Offer, margin: float = 1) -> list[str]:
    """The parts of the load that rounding to whole frames moves too far from their exact value."""
    return parts_apart(offer.load, offer.exact_load, margin)


def default_unit_rate(plan: Plan) -> float:
    """The scenario's own unit rate, or else the usual one, lowered to what the switches can carry."""
    if plan.scenario.capture:
        # A capture has its own pace, which no unit rate slows.
        return unit_rate_of(plan.scenario)
    return plan.scenario.unit_rate or min(DEFAULT_UNIT_RATE, _highest_rate(plan))


def choose_offer(plan: Plan, duration: float | None, unit_rate: float | None) -> Offer:
    """Choose the least run whose whole frames show the plan's load with room to spare, or else the nearest.

    A duration or a unit rate that is given is kept. The offer's plan has the sync rates that keep the staleness targets
    in that run.
    """
    first = _offer(plan, duration or DEFAULT_DURATION, unit_rate or default_unit_rate(plan))
    least_rate = _least_rate(plan)

    def leaves_some_silent(run: tuple[float, float]) -> bool:
        seconds, rate = run
        return seconds * rate * least_rate < 1 - TOLERANCE

    runs = _growing(replace(first, plan=plan), duration or PATIENT_DURATION, faster=not unit_rate)
    best = first
    fewest_blurred = (math.inf, math.inf)
    # Sums can come out right while some flows, or pairs of replicas, send nothing. Such runs are tried last.
    for run in sorted(runs, key=leaves_some_silent):
        offer = _offer(plan, *run)
        blurred = (len(blurred_parts(offer)), len(blurred_parts(offer, margin=0.5)))
        if blurred < fewest_blurred:
            best = offer
            fewest_blurred = blurred
        if blurred == (0, 0):
            break
    return best


def _least_rate(plan: Plan) -> float:
    """The smallest demand or sync rate that is above zero."""
    syncing = {route.state for route in plan.sync}
    demands = [route.flow.demand for route in plan.flows]
    sync_rates = [state.sync_rate for state in plan.scenario.states if state.name in syncing]
    return min(filter(None, demands + sync_rates), default=math.inf)


def finer_offer(coarse: Offer) -> Offer | None:
    """A faster or longer run that resolves the load, if there is one."""
    offers = (_offer(coarse.plan, *run) for run in _growing(coarse, LONGEST_DURATION, faster=True))
    return next((offer for offer in offers if not blurred_parts(offer)), None)


def _offer(plan: Plan, duration: float, unit_rate: float) -> Offer:
    return Offer(retimed(plan, unit_rate, duration), duration, unit_rate)


def _growing(first: Offer, longest: float, *, faster: bool) -> Iterator[tuple[float, float]]:
    """Durations and unit rates that make ever more frames: first by a higher rate, which costs no time."""
    duration = first.duration
    rate = first.unit_rate
    # A limit, a threshold or an error is in packets, so another rate would make another experiment of it.
    free = faster and not any(state.parameters or state.error for state in first.plan.scenario.states)
    highest = _highest_rate(first.plan) if free else rate
    yield duration, rate
    while rate < highest:
        rate = min(_two_digits(2 * rate), highest)
        yield duration, rate
    while duration < longest:
        duration = min(float(math.ceil(1.25 * duration)), float(longest))
        yield duration, rate


def _highest_rate(plan: Plan) -> float:
    """The highest unit rate at which software switches can carry the plan's load."""
    # A state with a staleness target sends as many sync frames at any unit rate.
    rates = {state.name: state.sync_rate for state in plan.scenario.states if state.staleness}
    steady = sum(rates.get(route.state, 0) * (len(route.path) - 1) for route in plan.sync)
    # However many those are, the flows are left some room.
    room = max(TRAVERSALS_PER_SECOND - steady * unit_rate_of(plan.scenario), TRAVERSALS_PER_SECOND / 4)
    # A flow between two hosts of one switch crosses no link, and is work for the switch all the same.
    work = max(round(plan.load.total - steady, 9), sum(route.flow.demand for route in plan.flows))
    return _two_digits(min(room / work, HIGHEST_UNIT_RATE)) if work else DEFAULT_UNIT_RATE


def _two_digits(rate: float) -> float:
    """Round down to two significant digits, which people can type."""
    exponent = math.floor(math.log10(rate)) - 1
    return float(f"{math.floor(rate / 10.0**exponent + TOLERANCE)}e{exponent}")
