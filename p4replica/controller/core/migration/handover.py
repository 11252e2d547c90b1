"""Carry one state's value from the switches that hold any of it to the replicas of a new plan."""

from collections.abc import Awaitable, Callable, Collection, Iterable, Mapping, Sequence
from functools import partial
from typing import NamedTuple

from p4replica.controller.core.io.environment import Environment
from p4replica.controller.core.io.switch import Switch
from p4replica.controller.core.migration import registers
from p4replica.controller.core.migration.arithmetic import arithmetic_of, lasting_bits
from p4replica.controller.core.migration.lanes import (
    BASE,
    MARKS,
    OWN,
    SEALED,
    Copy,
    Lane,
    Piece,
    Union,
    numbers_in,
    open_writers,
    union,
)
from p4replica.controller.core.migration.notes import compare_reports, copy_notes
from p4replica.controller.core.migration.tree_setup import TreeSetup
from p4replica.controller.core.migration.unattributed import LowerBound, unattributed_counts
from p4replica.controller.core.migration.window_clocks import WindowAlignment
from p4replica.controller.core.tables.replica_rules import ReplicaConfig, replica_match
from p4replica.controller.core.tables.slot_map import identity_of, lanes_of, pieces_of
from p4replica.errors import RunError
from p4replica.kinds import kinds
from p4replica.kinds.windows import windows_per_microsecond
from p4replica.topologies.model import State


def lanes_used_up(state: str) -> str:
    """The message for a state that has no lane left for a new replica, with what the user can do."""
    return (
        f"state {state!r} has used up its lanes, which are freed only while every switch is within reach: "
        "bring back those that are down, or take them out of the switches file"
    )


class _Running(NamedTuple):
    """What the table entry of a running replica says."""

    writer: int
    clock: int


class Handover:
    """Moves one state's counts to `members`, the replicas of the new plan.

    A rollout calls `begin` before routes change, `collect` once the old replicas are retired, and `compact` if every
    switch is within reach. The replicas that are `running` now count on until they are retired.
    """

    def __init__(
        self, environment: Environment, state: State, switches: Collection[Switch], members: Collection[Switch]
    ):
        self.members = members
        self._environment = environment
        self._each = environment.tasks.each
        self._state = state
        self._kind = kinds()[state.kind]
        self._arithmetic = arithmetic_of(self._kind)
        self._pieces = range(pieces_of(state))
        self._slots = {switch: switch.slot_map.slots[identity_of(state)] for switch in switches}
        self.running = self._running_replicas()
        self.in_tree: set[Switch] = set()
        """The switches that were in a tree when they were last read."""
        self._copies: dict[Switch, Copy] = {}
        self._writers: dict[Switch, int] = {}
        """The writer of each replica that counts, or is about to."""
        self._lower_bounds: dict[Switch, list[LowerBound]] = {}
        self._recovered: Copy = []
        """A lane of the controller's own making, for unattributed counts whose lanes are gone for good."""

    async def begin(
        self, windows: WindowAlignment, reaches_all: Callable[[], Awaitable[bool]]
    ) -> dict[str, ReplicaConfig]:
        """Give every member a lane, and old and new replicas all that any switch knows, before any new one counts."""
        newcomers = [switch for switch in self.members if switch not in self.running]
        if self._kind.windowed:
            await self._align_windows(windows)
        # Notes are copied before lanes: what comes between is then missed by the kind, and not heard of twice.
        clocks = {switch: running.clock for switch, running in self.running.items()}
        clocks |= await copy_notes(self._environment.tasks, self._state, self._slots, clocks, newcomers)

        await self._read()
        if self._is_crowded():
            await self._free_lanes(reaches_all)
        await self._open_lanes()
        await self._merge(self._writers, closing=False)
        return {switch.name: self._config(switch, clocks[switch]) for switch in self._writers}

    def tree_setup(self, neighbours: Mapping[str, Sequence[str]]) -> TreeSetup:
        """Prepare a new tree on all that is known now. Replicas without `neighbours` are to be in none."""
        unions = self._unions()
        tree_setup = TreeSetup(self._environment, self._state)
        unattributed = self._unattributed(unions)
        snapshot = [self._arithmetic.add([unions[at].total, unattributed[at]]) for at in self._pieces]
        for switch, writer in self._writers.items():
            if switch.name in neighbours or switch in self.in_tree:
                own = [known.lanes.get(writer, 0) for known in unions]
                taken = numbers_in(self._copies[switch]).values()
                tree_setup.add(switch, self._slots[switch], snapshot, own, neighbours.get(switch.name, ()), taken)
        return tree_setup

    async def catch_up(self) -> None:
        """Give old and new replicas what the others have counted since `begin`."""
        await self._read()
        await self._merge(self._writers, closing=False)

    async def compare(self) -> None:
        """Let replicas that were apart tell each other what their kind reports, which lanes are too coarse for."""
        if self._kind.catches_up and len(self.running) > 1:
            await compare_reports(self._environment.tasks, self._state, self._slots, self.running, self._writers)

    async def collect(self, *, closing: bool) -> None:
        """Once only the members count, give them the others' last counts. `closing` needs all switches within reach."""
        self._writers = {switch: self._writers[switch] for switch in self.members}
        await self._read()
        await self._merge(self.members, closing=closing)

    async def compact(self) -> None:
        """After `collect` with `closing`, empty the other switches, and free every lane but the members'."""
        others = [switch for switch in self._copies if switch not in self.members]
        await self._each(others, lambda switch: switch.set_holding(self._slots[switch], False))
        self._copies = {switch: self._copies[switch] for switch in self.members}
        await self._fold()

    def _holds(self, switch: Switch) -> bool:
        return switch.slot_map.entries[self._slots[switch]].holds

    def _running_replicas(self) -> dict[Switch, _Running]:
        """The switches whose tables make them replicas of the state at present."""
        running = {}
        for switch, slot in self._slots.items():
            action = switch.rules.get(replica_match(slot))
            if action and self._holds(switch) and action.arguments["identity"] == identity_of(self._state):
                running[switch] = _Running(action.arguments["writer"], action.arguments["clock"])
        return running

    def _config(self, switch: Switch, clock: int) -> ReplicaConfig:
        slot = self._slots[switch]
        born = switch.slot_map.entries[slot].born
        return ReplicaConfig(slot, self._writers[switch], clock, numbers_in(self._copies[switch]), born)

    def _unions(self) -> list[Union]:
        """For each piece, all that the copies within reach know of it."""
        copies = [copy for copy in (*self._copies.values(), self._recovered) if copy]
        return [union([copy[index] for copy in copies], self._arithmetic) for index in self._pieces]

    def _unattributed(self, unions: Sequence[Union]) -> list[int]:
        """For each piece, what some replica's reading holds beyond all lanes within reach."""
        counts = []
        for at, known in enumerate(unions):
            bounds = [by_piece[at] for by_piece in self._lower_bounds.values()]
            counts.append(unattributed_counts(bounds, known, self._arithmetic))
        return counts

    def _is_crowded(self) -> bool:
        """Whether lanes must be folded before every member can have one."""
        writers = {writer for copy in self._copies.values() for writer in numbers_in(copy)}
        without_lane = [switch for switch in self.members if not open_writers(self._copies.get(switch, []))]
        return len(writers) + len(without_lane) >= lanes_of(self._state)

    def _running_writers(self) -> dict[Switch, int]:
        """The writer of each running replica whose lane is still open."""
        return {
            switch: running.writer
            for switch, running in self.running.items()
            if running.writer in open_writers(self._copies[switch])
        }

    def _new_writer(self, switch: Switch) -> int:
        """Draw a writer at random, since no numbering could take account of what is out of reach."""
        return self._environment.unique() & ~MARKS

    async def _read(self) -> None:
        """Read the copy of every switch that holds one.

        Readings come before lanes. What the readings hold beyond the lanes can then only be of lanes out of reach.
        """
        holders = list(filter(self._holds, self._slots))
        slots = self._slots
        pieces = len(self._pieces)
        beyond = await self._each(holders, lambda switch: registers.read_unattributed(switch, slots[switch], pieces))
        self._copies = await self._each(holders, lambda switch: registers.read_copy(switch, slots[switch], pieces))
        self._lower_bounds = {}
        self._recovered = []
        self.in_tree = {switch for switch, found in beyond.items() if found.in_tree}
        for switch, found in beyond.items():
            for piece, cells in zip(self._copies[switch], found.unattributed, strict=True):
                piece.unattributed = cells
            if found.readings:
                bound_of = partial(LowerBound.of, arithmetic=self._arithmetic)
                self._lower_bounds[switch] = list(map(bound_of, found.readings, self._copies[switch]))

    async def _align_windows(self, windows: WindowAlignment) -> None:
        """Copies can be merged only once they number their windows alike."""
        await self._each(self.members, lambda switch: switch.set_holding(self._slots[switch], True))
        holders = {switch: slot for switch, slot in self._slots.items() if self._holds(switch)}
        rate = windows_per_microsecond(self._state.parameters)
        await windows.align(identity_of(self._state), holders, rate, lasting_bits(self._kind))

    async def _free_lanes(self, reaches_all: Callable[[], Awaitable[bool]]) -> None:
        """Fold the lanes that no running replica writes, which is safe only with every switch within reach."""
        if not await reaches_all():
            raise RunError(lanes_used_up(self._state.name))
        await self._read()
        self._writers = self._running_writers()
        await self._merge((), closing=True)
        await self._fold()

    async def _open_lanes(self) -> None:
        """A switch goes on with a lane of its own if it has one. It has a new one before any peer hears of that."""
        self._writers = self._running_writers()

        async def open_lane(switch: Switch) -> int:
            await switch.set_holding(self._slots[switch], True)
            copy = self._copies.setdefault(switch, [Piece() for _ in self._pieces])
            own = open_writers(copy)
            if own:
                return own[0]
            writer = self._new_writer(switch)
            lane = Lane(self._numbers_for(copy, [writer])[writer], OWN, 0)
            await registers.write_lanes(switch, self._slots[switch], copy, {(at, writer): lane for at in self._pieces})
            return writer

        without_writer = [switch for switch in self.members if switch not in self._writers]
        self._writers |= await self._each(without_writer, open_lane)

    async def _merge(self, targets: Collection[Switch], *, closing: bool) -> None:
        """Raise the targets to all that any copy holds, and seal every lane that no replica is to write.

        A late sync frame then cannot reach one survivor and not the others. One that came first shows when its lane
        is sealed, and takes another pass. A switch's own lane stays open for its next turn, unless `closing`.
        """
        before = None
        finished = self._finished_lanes()
        while finished != before:
            before = finished
            merge_into = partial(self._merge_into, unions=self._unions(), targets=targets, closing=closing)
            await self._each(self._copies, merge_into)
            if closing and targets and self._finished_lanes() == before and not self._recovered:
                self._recover()
            finished = self._finished_lanes()
        unattributed = self._unattributed(self._unions())
        await self._each(targets, lambda switch: self._write_unattributed(switch, unattributed))

    def _finished_lanes(self) -> list[dict[int, int]]:
        """For each piece, the cells of the lanes that no replica writes, by writer."""
        live = set(self._writers.values())
        return [
            {writer: cells for writer, cells in known.lanes.items() if writer not in live} for known in self._unions()
        ]

    async def _merge_into(
        self, switch: Switch, unions: Sequence[Union], targets: Collection[Switch], closing: bool
    ) -> None:
        """Make one pass of `_merge` over one switch's copy."""
        copy = self._copies[switch]
        is_target = switch in targets
        # Its unattributed counts shrink before its lanes grow, so that nothing is in both.
        if any(piece.unattributed for piece in copy):
            bounds = zip(self._lower_bounds[switch], unions, strict=True)
            remaining = [bound.still_unattributed(known, self._arithmetic) for bound, known in bounds]
            await self._write_unattributed(switch, remaining)
        if is_target or closing:
            await self._catch_up_with_folds(switch, unions)

        wanted = {(at, writer): lane.cells for at in self._pieces for writer, lane in copy[at].lanes.items()}
        if is_target:
            wanted |= self._known_lanes(unions)
        await self._write_lanes(switch, self._as_lanes(switch, wanted, closing))

    def _known_lanes(self, unions: Sequence[Union]) -> dict[tuple[int, int], int]:
        """The cells of every lane that holds anything or that a replica writes, by piece and writer."""
        lanes = {}
        for at, known in enumerate(unions):
            for writer, cells in known.lanes.items():
                if cells:
                    lanes[at, writer] = cells
            for writer in self._writers.values():
                lanes[at, writer] = known.lanes.get(writer, 0)
        return lanes

    def _as_lanes(
        self, switch: Switch, wanted: Mapping[tuple[int, int], int], closing: bool
    ) -> dict[tuple[int, int], Lane]:
        """Give cells, by piece and writer, the lane number and the marks that they are to have in this switch."""
        copy = self._copies[switch]
        numbers = self._numbers_for(copy, (writer for _, writer in wanted))
        if switch in self._writers:
            # Its peers' lanes have no mark, so that their sync frames can raise them.
            marks = dict.fromkeys(self._writers.values(), 0)
            marks[self._writers[switch]] = OWN
        else:
            marks = {} if closing else dict.fromkeys(open_writers(copy), OWN)
        return {
            (at, writer): Lane(numbers[writer], marks.get(writer, SEALED), cells)
            for (at, writer), cells in wanted.items()
        }

    async def _write_lanes(self, switch: Switch, lanes: Mapping[tuple[int, int], Lane]) -> None:
        """Write those of the lanes, by piece and writer, that differ from the switch's copy."""
        copy = self._copies[switch]
        changes = {(at, writer): lane for (at, writer), lane in lanes.items() if lane != copy[at].lanes.get(writer)}
        await registers.write_lanes(switch, self._slots[switch], copy, changes)

    async def _write_unattributed(self, switch: Switch, unattributed: Sequence[int]) -> None:
        await registers.write_unattributed(switch, self._slots[switch], self._copies[switch], unattributed)

    def _recover(self) -> None:
        """Make a lane of the unattributed counts.

        With every switch within reach, they can only be of lanes that died with their switches.
        """
        unions = self._unions()
        unattributed = self._unattributed(unions)
        writers = {writer for known in unions for writer in known.lanes}
        if any(unattributed) and len(writers) + 1 < lanes_of(self._state):
            writer = self._environment.unique() & ~MARKS
            self._recovered = [
                Piece(lanes={writer: Lane(BASE, SEALED, cells)} if cells else {}) for cells in unattributed
            ]

    async def _catch_up_with_folds(self, switch: Switch, unions: Sequence[Union]) -> None:
        """Repeat in one switch the fold that other copies have had and it has missed."""
        copy = self._copies[switch]
        folds = []
        for at, known in enumerate(unions):
            missed = [writer for writer in known.folded if writer in copy[at].lanes]
            if not missed and copy[at].base != known.base:
                # It does not have the folded lane, and needs only the base.
                missed = list(known.folded)[:1]
            folds += [(at, writer, known.base) for writer in missed]
        await self._fold_at(switch, folds)

    async def _fold_at(self, switch: Switch, folds: list[tuple[int, int, int]]) -> None:
        await registers.fold(switch, self._slots[switch], self._copies[switch], folds)

    async def _fold(self) -> None:
        """Fold the lanes that `_merge` has sealed. Each is in every copy's base before the next goes into any."""
        self._recovered = []
        unions = self._unions()
        live = set(self._writers.values())
        bases = [known.base for known in unions]
        for writer in sorted({writer for known in unions for writer in known.lanes} - live):
            bases = [self._arithmetic.add([bases[at], unions[at].lanes.get(writer, 0)]) for at in self._pieces]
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
