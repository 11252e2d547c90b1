"""Carry one state's value from the switches that hold any of it to the replicas of a new plan."""

import math
from collections.abc import Awaitable, Callable, Collection, Mapping, Sequence
from functools import partial

from p4replica.controller.core.io.bulk_work import BATCH_PIECES, BulkWork
from p4replica.controller.core.io.environment import Environment
from p4replica.controller.core.io.switch import Switch
from p4replica.controller.core.migration.arithmetic import arithmetic_of, lasting_bits
from p4replica.controller.core.migration.copies import Copies
from p4replica.controller.core.migration.lanes import OWN, Lane, draw_name
from p4replica.controller.core.migration.merge import Merge, lane_numbers
from p4replica.controller.core.migration.notes import compare_reports, copy_notes
from p4replica.controller.core.migration.registers import Copy
from p4replica.controller.core.migration.running import holders_of, running_replicas, slots_of
from p4replica.controller.core.migration.tree_setup import TreeSetup
from p4replica.controller.core.migration.window_clocks import WindowAlignment
from p4replica.controller.core.tables.replica_rules import ReplicaConfig
from p4replica.controller.core.tables.slot_map import identity_of, lanes_of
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


class Handover:
    """Moves one state's counts to `members`, the replicas of the new plan.

    A rollout calls `open` and `copy` before routes change, `collect` once the old replicas are retired, and `compact`
    if every switch is within reach. The replicas that are `running` now count on until they are retired.
    """

    def __init__(
        self,
        environment: Environment,
        bulk: BulkWork,
        state: State,
        switches: Collection[Switch],
        members: Collection[Switch],
    ) -> None:
        self.members = members
        self.running = running_replicas(state, switches)
        self._environment = environment
        self._each = environment.tasks.each
        self._bulk = bulk
        self._state = state
        self._kind = kinds()[state.kind]
        self._arithmetic = arithmetic_of(self._kind)
        self._slots = slots_of(state, switches)
        self._copies = Copies(environment.tasks, bulk, self._arithmetic)
        self._writers: dict[Switch, int] = {}
        """The writer of each replica that counts, or is about to."""
        self._clocks = {switch: running.clock for switch, running in self.running.items()}
        """What each of those adds to its switch's steady clock."""

    @property
    def had_tree(self) -> bool:
        """After `open`, whether any copy is in a tree."""
        return any(copy.in_tree for copy in self._copies.values())

    @property
    def configs(self) -> dict[str, ReplicaConfig]:
        """After `open`, the config of each old and new replica, by switch."""
        configs = {}
        for switch, writer in self._writers.items():
            copy = self._copies[switch]
            born = switch.slot_map.entries[copy.slot].born
            configs[switch.name] = ReplicaConfig(copy.slot, writer, self._clocks[switch], copy.numbers, born)
        return configs

    async def open(self, windows: WindowAlignment, reaches_all: Callable[[], Awaitable[bool]]) -> None:
        """Give every member a lane of its own, and the new ones a peer's notes and windows."""
        newcomers = [switch for switch in self.members if switch not in self.running]
        if self._kind.windowed:
            await self._align_windows(windows)
        # Notes are copied before lanes: what comes between is then missed by the kind, and not heard of twice.
        self._clocks |= await copy_notes(self._environment.tasks, self._state, self._slots, self._clocks, newcomers)

        await self._copies.add(holders_of(self._state, self._slots))
        if self._is_crowded():
            await self._free_lanes(reaches_all)
        self._writers = self._running_writers()
        self._writers |= await self._each(
            [switch for switch in self.members if switch not in self._writers], self._open
        )

    async def copy(self) -> None:
        """Give old and new replicas all that any switch knows, or has counted since this was last done.

        A large state changes much while it is copied. So the changes follow, for as long as they get fewer by half.
        """
        pieces_before = math.inf
        while True:
            await self._copies.read()
            pieces = len(self._copies.unsettled)
            await self._merge(self._writers, closing=False)
            await self._each(self._writers, self._forget_queued_changes)
            if pieces <= BATCH_PIECES or pieces > pieces_before / 2:
                return
            pieces_before = pieces

    def tree_setup(self) -> TreeSetup:
        """Prepare a new tree on all that is known now."""
        return TreeSetup(self._environment, self._bulk, self._state, self._copies, self._writers)

    async def compare(self) -> None:
        """Let replicas that were apart tell each other what their kind reports, which lanes are too coarse for."""
        if self._kind.catches_up and len(self.running) > 1:
            await compare_reports(self._environment.tasks, self._state, self._slots, self.running, self._writers)

    async def collect(self, *, closing: bool) -> None:
        """Once only the members count, give them the others' last counts. `closing` needs all switches within reach."""
        self._writers = {switch: self._writers[switch] for switch in self.members}
        await self._copies.read()
        await self._merge(self.members, closing=closing)
        await self._each(self.members, self._forget_queued_changes)

    async def compact(self) -> None:
        """After `collect` with `closing`, empty the other switches, and free every lane but the members'."""
        others = [switch for switch in self._copies if switch not in self.members]
        await self._each(others, lambda switch: switch.set_holding(self._slots[switch], False))
        self._copies.keep_only(self.members)
        await self._fold()

    def _is_crowded(self) -> bool:
        """Whether lanes must be folded before every member can have one."""
        with_lane = [switch for switch, copy in self._copies.items() if copy.open_writers]
        without_lane = [switch for switch in self.members if switch not in with_lane]
        return len(self._copies.writers) + len(without_lane) >= lanes_of(self._state)

    def _running_writers(self) -> dict[Switch, int]:
        """The writer of each running replica whose lane is still open."""
        return {
            switch: running.writer
            for switch, running in self.running.items()
            if running.writer in self._copies[switch].open_writers
        }

    def _new_writer(self, switch: Switch) -> int:
        """Draw a writer at random, since no numbering could take account of what is out of reach."""
        return draw_name(self._environment)

    async def _align_windows(self, windows: WindowAlignment) -> None:
        """Copies can be merged only once they number their windows alike."""
        await self._each(self.members, lambda switch: switch.set_holding(self._slots[switch], True))
        holders = holders_of(self._state, self._slots)
        rate = windows_per_microsecond(self._state.parameters)
        await windows.align(identity_of(self._state), holders, rate, lasting_bits(self._kind))

    async def _free_lanes(self, reaches_all: Callable[[], Awaitable[bool]]) -> None:
        """Fold the lanes that no running replica writes, which is safe only with every switch within reach."""
        if not await reaches_all():
            raise RunError(lanes_used_up(self._state.name))
        await self._copies.read()
        self._writers = self._running_writers()
        await self._merge((), closing=True)
        await self._fold()

    async def _open(self, switch: Switch) -> int:
        """A switch goes on with a lane of its own if it has one. It has a new one before any peer hears of that."""
        if switch not in self._copies:
            await switch.set_holding(self._slots[switch], True)
            await self._copies.add({switch: self._slots[switch]})
        copy = self._copies[switch]
        if not copy.open_writers:
            writer = self._new_writer(switch)
            number = lane_numbers(self._state, copy, [writer])[writer]
            await copy.set_lanes({writer: Lane(number, OWN)})
        return copy.open_writers[0]

    async def _merge(self, targets: Collection[Switch], *, closing: bool) -> None:
        await Merge(self._environment, self._bulk, self._state, self._copies, self._writers, targets, closing).run()

    async def _forget_queued_changes(self, switch: Switch) -> None:
        await self._copies[switch].forget_queued_changes()

    async def _fold(self) -> None:
        """Fold the lanes that `_merge` has sealed. Each is in every copy's base before the next goes into any."""
        self._copies.recovered = {}
        for writer in sorted(self._copies.writers - set(self._writers.values())):
            async for batch in self._bulk.batches(self._copies.held):
                await self._each(self._copies, partial(self._fold_in, self._bases_with(writer, batch), writer))
            await self._each(self._copies.values(), partial(Copy.close_lane, writer=writer))

    def _bases_with(self, writer: int, pieces: Sequence[int]) -> dict[int, int]:
        """The new base of each of these pieces in which the writer has a lane."""
        bases = {}
        for at in pieces:
            known = self._copies.union(at)
            if writer in known.lanes:
                bases[at] = self._arithmetic.add([known.base, known.lanes[writer]])
        return bases

    async def _fold_in(self, bases: Mapping[int, int], writer: int, switch: Switch) -> None:
        await self._copies[switch].fold((at, writer, base) for at, base in bases.items())
