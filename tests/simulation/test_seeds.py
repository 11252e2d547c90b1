"""Seeded histories hold every guarantee, and would not with any of the known count faults put back."""

from dataclasses import replace

import pytest

from bench.simulation.history import draw
from bench.simulation.trial import fault_in, shrink
from p4replica.controller.core import rollout
from p4replica.controller.core.migration import handover
from p4replica.controller.core.migration.handover import Handover
from p4replica.controller.core.migration.lanes import numbers_in
from p4replica.controller.core.migration.tree_setup import TreeSetup
from p4replica.controller.core.tables import slot_map

SEEDS = (*range(18), 29, 38)


@pytest.mark.parametrize("seed", SEEDS)
def test_no_guarantee_is_broken(seed):
    fault, plan_changes = fault_in(draw(seed))
    assert fault is None, f"python -m bench.simulation {seed}"
    assert plan_changes > 0


def test_a_seed_replays_to_the_letter(capsys):
    logs = [(fault_in(draw(2), aloud=True), capsys.readouterr().out) for _ in range(2)]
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
    used = {writer for copy in self._copies.values() for writer in numbers_in(copy)}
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


def named_alike(self, environment, state, init=TreeSetup.__init__):
    init(self, environment, state)
    self._tree = min(self._tree, 4)


async def nothing(_):
    pass


async def yes(_):
    return True


NO_FOLDS = (Handover, "_fold", nothing)
# Each with a seed that finds it. The first two fold no lanes, so that they are right while faults do not overlap.
FAULTS = {
    "a lane is used again": (5, [(Handover, "_new_writer", by_name), NO_FOLDS]),
    "both sides take one lane": (15, [(Handover, "_new_writer", by_place_among_those_reached), NO_FOLDS]),
    "lanes are freed while a switch is away": (1, [(rollout._Rollout, "_reaches_all", yes)]),
    "slots are numbered from those within reach": (4, [(rollout, "assign_slots", slots_from_those_reached)]),
    "a removal is not remembered": (4, [(slot_map, "removals", lambda slot_maps: {})]),
    "what only sums have told is forgotten": (38, [(handover, "unattributed_counts", lambda *_: 0)]),
}


@pytest.mark.parametrize(("seed", "patches"), FAULTS.values(), ids=FAULTS)
def test_a_fault_that_is_put_back_is_found(monkeypatch, seed, patches):
    for patch in patches:
        monkeypatch.setattr(*patch)
    calm = [step for step in draw(0).steps[:25] if step.kind in ("edit", "replan")]
    assert fault_in(replace(draw(0), steps=tuple(calm)))[0] is None
    assert seed in SEEDS
    assert fault_in(draw(seed))[0]


def test_trees_that_have_one_name_are_found_to_count_twice(monkeypatch):
    monkeypatch.setattr(TreeSetup, "__init__", named_alike)
    assert "more than was ever counted" in fault_in(draw(0))[0]


def test_a_failing_history_shrinks(monkeypatch):
    monkeypatch.setattr(rollout._Rollout, "_reaches_all", yes)
    history = next(short for seed in SEEDS if fault_in(short := replace(draw(seed), steps=draw(seed).steps[:30]))[0])
    shrunk = shrink(history)
    assert len(shrunk.steps) <= 8
    assert fault_in(shrunk)[0]
