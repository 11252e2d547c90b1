"""Carry one state's value from the switches that hold any of it to the replicas of a new plan."""

from collections.abc import Awaitable, Callable, Collection, Iterable, Mapping, Sequence
from functools import partial
from typing import NamedTuple

from p4replica.controller.core.io.environment import Environment
from p4replica.controller.core.io.messages import Request
from p4replica.controller.core.io.switch import Switch
from p4replica.controller.core.migration import registers
from p4replica.controller.core.migration.lanes import (
    BASE,
    MARKS,
    OWN,
    SEALED,
    Copy,
    Lane,
    Piece,
    Union,
    most_in_each_cell,
    numbers_in,
    open_writers,
    union,
)
from p4replica.controller.core.migration.tree_setup import TreeSetup
from p4replica.controller.core.migration.unattributed import LowerBound, unattributed_counts
from p4replica.controller.core.tables.replica_rules import ReplicaConfig, replica_match
from p4replica.controller.core.tables.slot_map import identity_of, lanes_of, pieces_of
from p4replica.errors import RunError
from p4replica.kinds import kinds
from p4replica.kinds.windows import CLOCK_RANGE
from p4replica.topologies.model import State


def lanes_used_up(state: str) -> str:
    return (
        f"state {state!r} has used up its lanes, which are freed only while every switch is within reach: "
        "bring back those that are down, or take them out of the switches file"
    )


class _Running(NamedTuple):
    writer: int
    clock: int


class Handover:
    """`members` are the new plan's replicas. Those that are `running` now count on until they are retired."""

    def __init__(
        self, environment: Environment, state: State, switches: Collection[Switch], members: Collection[Switch]
    ):
        self.members = members
        self._environment, self._each, self._state = environment, environment.tasks.each, state
        self._pieces = range(pieces_of(state))
        self._slots = {switch: switch.slot_map.slots[identity_of(state)] for switch in switches}
        self.running = {
            switch: _Running(action.arguments["writer"], action.arguments["clock"])
            for switch, slot in self._slots.items()
            if (action := switch.rules.get(replica_match(slot))) and self._holds(switch)
            if action.arguments["identity"] == identity_of(state)
        }
        self._copies: dict[Switch, Copy] = {}
        self._writers: dict[Switch, int] = {}
        self._lower_bounds: dict[Switch, list[LowerBound]] = {}
        self._recovered: Copy = []
        """A lane of the controller's own making, for hearsay whose lanes are gone for good."""
        self.in_tree: set[Switch] = set()

    async def begin(self, reaches_all: Callable[[], Awaitable[bool]]) -> dict[str, ReplicaConfig]:
        """Give every member a lane, and old and new replicas all that any switch knows, before any new one counts."""
        newcomers = [switch for switch in self.members if switch not in self.running]
        if kinds()[self._state.kind].keyed:
            await self._each(dict.fromkeys([*self.running, *newcomers]), self._refresh)
        # Notes before lanes: what comes between is then missed by the kind, and not heard of twice.
        notes_time, taken = await self._copy_notes(newcomers)

        async def clock(switch: Switch) -> int:
            """Notes hold times, so it goes on from where they were taken, as lanes do. Keyed windows keep in step."""
            (answer,) = await switch.ask([Request("OP_READ_TOTAL", self._slots[switch], 0)])
            passed = round((self._environment.tasks.now - taken) * 1e6) * kinds()[self._state.kind].keyed
            return (notes_time + passed - answer.clock) % CLOCK_RANGE

        clocks = {switch: running.clock for switch, running in self.running.items()}
        clocks |= await self._each(newcomers, clock)
        await self._read()
        if self._is_crowded():
            if not await reaches_all():
                raise RunError(lanes_used_up(self._state.name))
            await self._read()
            self._writers = self._running_writers()
            await self._level((), closing=True)
            await self._fold()
        await self._open_lanes()
        await self._level(self._writers, closing=False)
        return {
            switch.name: ReplicaConfig(slot, writer, clocks[switch], numbers_in(self._copies[switch]), born)
            for switch, writer in self._writers.items()
            for slot, born in [(self._slots[switch], switch.slot_map.labels[self._slots[switch]].born)]
        }

    def tree_setup(self, neighbours: Mapping[str, Sequence[str]]) -> TreeSetup:
        """A new tree on all that is known now. Replicas without `neighbours` are to be in none."""
        unions, tree_setup = self._unions(), TreeSetup(self._environment, self._state)
        snapshot = [known.total + cells for known, cells in zip(unions, self._unattributed(unions), strict=True)]
        for switch, writer in self._writers.items():
            if switch.name in neighbours or switch in self.in_tree:
                own = [known.lanes.get(writer, 0) for known in unions]
                taken = numbers_in(self._copies[switch]).values()
                tree_setup.add(switch, self._slots[switch], snapshot, own, neighbours.get(switch.name, ()), taken)
        return tree_setup

    async def compare(self) -> None:
        """Let replicas that were apart tell each other what their kind reports, which lanes are too coarse for."""

        async def tell(switch: Switch, reports: list[int]) -> list[int]:
            requests = [Request("OP_COMPARE", self._slots[switch], at, cells=reports[at]) for at in self._pieces]
            return [answer.cells for answer in await switch.ask(requests)]

        if kinds()[self._state.kind].catches_up and len(self.running) > 1:
            heard = await self._each(self.running, lambda switch: tell(switch, [0] * len(self._pieces)))
            most = [most_in_each_cell(reports) for reports in zip(*heard.values(), strict=True)]
            await self._each(self._writers, lambda switch: tell(switch, most))

    async def collect(self, *, closing: bool) -> None:
        """Once only the members count, give them the others' last. `closing` needs every switch within reach."""
        self._writers = {switch: self._writers[switch] for switch in self.members}
        await self._read()
        await self._level(self.members, closing=closing)

    async def compact(self) -> None:
        """After `collect` with `closing`, empty the other switches, and free every lane but the members'."""
        others = [switch for switch in self._copies if switch not in self.members]
        await self._each(others, lambda switch: switch.set_holding(self._slots[switch], False))
        self._copies = {switch: self._copies[switch] for switch in self.members}
        await self._fold()

    def _holds(self, switch: Switch) -> bool:
        return switch.slot_map.labels[self._slots[switch]].holds

    def _unions(self) -> list[Union]:
        copies = [copy for copy in (*self._copies.values(), self._recovered) if copy]
        return [union([copy[index] for copy in copies]) for index in self._pieces]

    def _unattributed(self, unions: Sequence[Union]) -> list[int]:
        lower_bounds, keyed = self._lower_bounds.values(), kinds()[self._state.kind].keyed
        return [unattributed_counts((of[at] for of in lower_bounds), known, keyed) for at, known in enumerate(unions)]

    def _is_crowded(self) -> bool:
        writers = {writer for copy in self._copies.values() for writer in numbers_in(copy)}
        needed = sum(not open_writers(self._copies.get(switch, [])) for switch in self.members)
        return len(writers) + needed >= lanes_of(self._state)

    def _running_writers(self) -> dict[Switch, int]:
        return {s: r.writer for s, r in self.running.items() if r.writer in open_writers(self._copies[s])}

    def _new_writer(self, switch: Switch) -> int:
        """At random, since no numbering could take account of what is out of reach."""
        return self._environment.unique() & ~MARKS

    async def _read(self) -> None:
        """Readings before lanes: what the readings hold beyond the lanes can then only be of those out of reach."""
        holders, slots, pieces = list(filter(self._holds, self._slots)), self._slots, len(self._pieces)
        heard = await self._each(holders, lambda switch: registers.read_unattributed(switch, slots[switch], pieces))
        self._copies = await self._each(holders, lambda switch: registers.read_copy(switch, slots[switch], pieces))
        self._lower_bounds, self._recovered = {}, []
        self.in_tree = {switch for switch, (_, _, in_tree) in heard.items() if in_tree}
        for switch, (unattributed, readings, _) in heard.items():
            for piece, cells in zip(self._copies[switch], unattributed, strict=True):
                piece.unattributed = cells
            if readings:
                self._lower_bounds[switch] = list(map(LowerBound.of, readings, self._copies[switch]))

    def _refresh(self, switch: Switch) -> Awaitable[object]:
        """The replica whose notes are copied must first move on the windows of pieces that have been idle."""
        is_donor = switch is next(iter(self.running), None) and kinds()[self._state.kind].notes
        return switch.ask([Request("OP_REFRESH", self._slots[switch], at) for at in self._pieces if is_donor or not at])

    async def _copy_notes(self, newcomers: Collection[Switch]) -> tuple[int, float]:
        """Give new replicas the notes of a running one, or blank ones. It returns that one's time then, and ours."""
        kind = kinds()[self._state.kind]
        places = [(piece, note) for piece in self._pieces for note in range(kind.notes)]
        # A keyed state's windows are the same at all replicas, also at those that began apart.
        notes, time = [0] * len(places), round(self._environment.wall_time() * 1e6) * kind.keyed
        if self.running and (places or kind.keyed) and newcomers:
            donor, running = next(iter(self.running.items()))
            # The donor goes on working meanwhile. A kind can rely on a note being no older than those below it.
            answers = await donor.ask([Request("OP_READ_NOTE", self._slots[donor], *at) for at in places or [(0, 0)]])
            notes, time = [answer.cells for answer in answers[: len(places)]], answers[-1].clock + running.clock

        def write(switch: Switch) -> Awaitable[object]:
            request = partial(Request, "OP_WRITE_NOTE", self._slots[switch], pieces=len(self._pieces))
            return switch.ask([request(*at, cells=note) for at, note in zip(places, notes, strict=True)])

        taken = self._environment.tasks.now
        await self._each(newcomers, write)
        return time, taken

    async def _open_lanes(self) -> None:
        """A switch goes on with a lane of its own if it has one. It has a new one before any peer hears of that."""
        self._writers = self._running_writers()

        async def open_lane(switch: Switch) -> int:
            await switch.set_holding(self._slots[switch], True)
            copy = self._copies.setdefault(switch, [Piece() for _ in self._pieces])
            if own := open_writers(copy):
                return own[0]
            writer = self._new_writer(switch)
            lane = Lane(self._numbers_for(copy, [writer])[writer], OWN, 0)
            await registers.write_lanes(switch, self._slots[switch], copy, {(at, writer): lane for at in self._pieces})
            return writer

        self._writers |= await self._each((s for s in self.members if s not in self._writers), open_lane)

    async def _level(self, targets: Collection[Switch], *, closing: bool) -> None:
        """Raise the targets to all that any copy holds, and seal every lane that no replica is to write.

        A late sync frame then cannot reach one survivor and not the others. One that came first shows when its lane
        is sealed, and takes another pass. A switch's own lane stays open for its next turn, unless `closing`.
        """
        live, keyed = dict.fromkeys(self._writers.values()), kinds()[self._state.kind].keyed

        def finished() -> list[dict[int, int]]:
            return [{w: cells for w, cells in known.lanes.items() if w not in live} for known in self._unions()]

        async def level(switch: Switch, unions: list[Union]) -> None:
            slot, copy, is_target = self._slots[switch], self._copies[switch], switch in targets
            if any(piece.unattributed for piece in copy):
                left = [
                    w.still_unattributed(known, keyed)
                    for w, known in zip(self._lower_bounds[switch], unions, strict=True)
                ]
                await registers.write_unattributed(switch, slot, copy, left)
            if is_target or closing:
                await self._catch_up_with_folds(switch, unions)
            wanted = {(at, w): lane.cells for at in self._pieces for w, lane in copy[at].lanes.items()}
            for at, known in enumerate(unions if is_target else ()):
                wanted |= {(at, w): cells for w, cells in known.lanes.items() if cells}
                wanted |= {(at, w): known.lanes.get(w, 0) for w in live}
            numbers = self._numbers_for(copy, (writer for _, writer in wanted))
            own = [self._writers[switch]] if switch in self._writers else [] if closing else open_writers(copy)
            peers = live if switch in self._writers else ()
            lanes = {
                (at, w): Lane(numbers[w], OWN if w in own else 0 if w in peers else SEALED, cells)
                for (at, w), cells in wanted.items()
            }
            changes = {(at, w): lane for (at, w), lane in lanes.items() if lane != copy[at].lanes.get(w)}
            await registers.write_lanes(switch, slot, copy, changes)

        before = None
        while before != (now := finished()):
            before = now
            await self._each(self._copies, partial(level, unions=self._unions()))
            if closing and targets and finished() == now and not self._recovered:
                self._recover()
        unattributed = self._unattributed(self._unions())
        await self._each(
            targets, lambda s: registers.write_unattributed(s, self._slots[s], self._copies[s], unattributed)
        )

    def _recover(self) -> None:
        """With every switch within reach, hearsay can only be of lanes that died with their switches."""
        unions = self._unions()
        unattributed, writers = self._unattributed(unions), {writer for known in unions for writer in known.lanes}
        if any(unattributed) and len(writers) + 1 < lanes_of(self._state):
            writer = self._environment.unique() & ~MARKS
            self._recovered = [
                Piece(lanes={writer: Lane(BASE, SEALED, cells)} if cells else {}) for cells in unattributed
            ]

    async def _catch_up_with_folds(self, switch: Switch, unions: list[Union]) -> None:
        copy, folds = self._copies[switch], []
        for at, known in enumerate(unions):
            missed = [writer for writer in known.folded if writer in copy[at].lanes]
            folds += [(at, w, known.base) for w in missed or list(known.folded)[: copy[at].base < known.base]]
        await self._fold_at(switch, folds)

    async def _fold_at(self, switch: Switch, folds: list[tuple[int, int, int]]) -> None:
        await registers.fold(switch, self._slots[switch], self._copies[switch], folds)

    async def _fold(self) -> None:
        """Fold the lanes that `_level` has closed. Each is in every copy's base before the next goes into any."""
        self._recovered = []
        unions, live = self._unions(), set(self._writers.values())
        bases = [known.base for known in unions]
        for writer in sorted({writer for known in unions for writer in known.lanes} - live):
            bases = [base + known.lanes.get(writer, 0) for base, known in zip(bases, unions, strict=True)]
            folds = [(at, writer, bases[at]) for at in self._pieces if writer in unions[at].lanes]
            await self._each(self._copies, partial(self._fold_at, folds=folds))

    def _numbers_for(self, copy: Copy, writers: Iterable[int]) -> dict[int, int]:
        """Where a switch keeps each writer's lane, with a free place for each that it lacks."""
        numbers = numbers_in(copy)
        new = [writer for writer in dict.fromkeys(writers) if writer not in numbers]
        free = sorted(set(range(lanes_of(self._state))) - {BASE, *numbers.values()})
        if len(new) > len(free):
            raise RunError(f"state {self._state.name!r} has too few lanes for so many replicas: lower its size")
        return numbers | dict(zip(new, free, strict=False))
