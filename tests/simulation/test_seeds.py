"""Seeded histories hold every guarantee, and would not with any of the known faults put back."""

from dataclasses import replace

import pytest

from bench.simulation.history import History, Step, draw
from bench.simulation.trial import outcome_of, shrink
from p4replica.controller.core import rollout
from p4replica.controller.core.migration import copies, handover
from p4replica.controller.core.migration.changeover import Changeover
from p4replica.controller.core.migration.handover import Handover
from p4replica.controller.core.migration.tree_setup import TreeSetup
from p4replica.controller.core.tables import slot_map
from p4replica.kinds.windows import windows_per_microsecond

pytestmark = pytest.mark.slow

SEEDS = range(12)
CALM_SEED = 5
"""Its history has no fault of a link, a switch or a controller."""


@pytest.mark.parametrize("seed", SEEDS)
def test_no_guarantee_is_broken(seed):
    outcome = outcome_of(draw(seed))
    assert outcome.fault is None, f"python -m bench.simulation {seed}"
    assert outcome.plan_changes > 0


def test_a_seed_replays_to_the_letter(capsys):
    beginning = replace(draw(3), steps=draw(3).steps[:30])
    logs = [(outcome_of(beginning, aloud=True), capsys.readouterr().out) for _ in range(2)]
    assert logs[0] == logs[1]
    assert "installed" in logs[0][1]


def first_writer(handover, switch):
    """The ledger tells lanes apart by their writers alone, so each life of each state has a range of its own."""
    entry = switch.slot_map.entries[handover._slots[switch]]
    return hash((entry.identity, entry.born)) % 2**40 << 20


def by_name(self, switch):
    """So a switch that has restarted, or been emptied, takes up a lane from the copies within reach."""
    return first_writer(self, switch) + 4 * int(switch.name[1:])


def by_place_among_those_reached(self, switch):
    used = self._copies.writers
    return max(used, default=first_writer(self, switch)) + 4 * (1 + list(self._slots).index(switch))


def slots_from_those_reached(states, kept, slot_maps, *rest):
    """Only switches that hold a state know its slot, and those that disagree with the first give way."""
    first = {}
    for known in slot_maps.values():
        first = {x: slot for x, slot in known.slots.items() if known.entries[slot].holds} | first
    agreeing = {
        switch: replace(
            known, entries={s: x for s, x in known.entries.items() if x.holds and first.get(x.identity) == s}
        )
        for switch, known in slot_maps.items()
    }
    return slot_map.assign_slots(states, kept, agreeing, *rest)


def named_alike(self, *arguments, init=TreeSetup.__init__):
    init(self, *arguments)
    self._tree = min(self._tree, 4)


async def nothing(_):
    pass


async def yes(_):
    return True


def on_the_ring(*steps):
    return History(1, "ring", tuple(steps))


def place(*switches):
    return Step(1, "replan", ({"count": switches},))


WAIT = Step(5, "step", ("s1", 0))
HANG = Step(1, "hang", ("s1", 9))
RESTARTED = on_the_ring(place("s2"), place("s1"), Step(1, "kill", ("s2", 0.1)), HANG, WAIT, place("s2"), WAIT)
SPLIT = on_the_ring(place("s1", "s3"), Step(1, "split", (("s3", "s4"), 20)), WAIT, WAIT, WAIT, place("s2", "s4"))
AWAY = on_the_ring(place("s2"), place("s1"), HANG, WAIT, place("s3"), WAIT)
ADD = Step(1, "edit", ("extra", 0))
REMOVE = Step(1, "remove", ("extra",))
RENEWED = on_the_ring(ADD, Step(1, "replan", ({"extra": ("s1",)},)), HANG, WAIT, REMOVE, ADD, WAIT)
ON_A_TREE = (Step(1, "edit", ("count", 7)), place("s1", "s2", "s3", "s4", "s5", "s6"))
ORPHANED = History(1, "ladder", (*ON_A_TREE, Step(2, "outage", (("s1", "s2", "s4"), 9)), Step(1, "audit")))
SHORT_HISTORIES = {"restarted": RESTARTED, "split": SPLIT, "away": AWAY, "renewed": RENEWED, "orphaned": ORPHANED}

NO_FOLDS = (Handover, "_fold", nothing)
# Each with a history that finds it. The first two fold no lanes, so that they are right while faults do not overlap.
FAULTS = {
    "a lane is used again": (RESTARTED, [(Handover, "_new_writer", by_name), NO_FOLDS]),
    "both sides take one lane": (SPLIT, [(Handover, "_new_writer", by_place_among_those_reached), NO_FOLDS]),
    "lanes are freed while a switch is away": (AWAY, [(rollout._Rollout, "_reaches_all", yes)]),
    "slots are numbered from those within reach": (draw(4), [(rollout, "assign_slots", slots_from_those_reached)]),
    "a removal is not remembered": (RENEWED, [(slot_map, "removals", lambda slot_maps: {})]),
    "what only sums have told is forgotten": (ORPHANED, [(copies, "unattributed_counts", lambda *_: 0)]),
}


@pytest.mark.parametrize(("history", "patches"), FAULTS.values(), ids=FAULTS)
@pytest.mark.planted
def test_a_fault_that_is_put_back_is_found(monkeypatch, history, patches):
    for patch in patches:
        monkeypatch.setattr(*patch)
    calm = [step for step in draw(0).steps[:25] if step.kind in ("edit", "replan")]
    assert outcome_of(replace(draw(0), steps=tuple(calm))).fault is None
    assert outcome_of(history).fault


@pytest.mark.parametrize("history", SHORT_HISTORIES.values(), ids=SHORT_HISTORIES)
def test_the_short_histories_hold_without_a_fault(history):
    assert outcome_of(history).fault is None


def with_windows_times(factor):
    return lambda parameters: round(windows_per_microsecond(parameters) / factor)


async def no_changeover(self, is_urgent):
    pass


VERDICT_FAULTS = {
    "windows are too long": ((handover, "windows_per_microsecond", with_windows_times(1.2)), "have brought only"),
    "windows are too short": ((handover, "windows_per_microsecond", with_windows_times(0.8)), "which has heard of"),
    "a replica moves without a changeover": ((Changeover, "start", no_changeover), "its only replica moves"),
}


@pytest.mark.parametrize(("patch", "account"), VERDICT_FAULTS.values(), ids=VERDICT_FAULTS)
@pytest.mark.planted
def test_a_wrong_reading_is_found(monkeypatch, patch, account):
    monkeypatch.setattr(*patch)
    assert account in outcome_of(draw(CALM_SEED)).fault


@pytest.mark.planted
def test_trees_that_have_one_name_are_found_to_count_twice(monkeypatch):
    monkeypatch.setattr(TreeSetup, "__init__", named_alike)
    assert "more than was ever counted" in outcome_of(draw(0)).fault


@pytest.mark.planted
def test_a_failing_history_shrinks(monkeypatch):
    monkeypatch.setattr(rollout._Rollout, "_reaches_all", yes)
    needless = [Step(0.1, "reroute", (seed,)) for seed in range(4)]
    shrunk = shrink(on_the_ring(*needless[:2], *AWAY.steps, *needless[2:]))
    assert len(shrunk.steps) <= len(AWAY.steps)
    assert outcome_of(shrunk).fault
