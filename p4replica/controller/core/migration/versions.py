"""The plan version that switches stamp on packets, by which a controller knows when the old routes are empty."""

from collections import Counter
from collections.abc import Collection, Sequence

from p4replica.controller.core.io.environment import Cell
from p4replica.controller.core.io.switch import Switch
from p4replica.controller.core.io.tasks import Tasks
from p4replica.controller.core.tables.rules import STAMP, Action
from p4replica.p4.program import constant

DRAIN_POLL_SECONDS = 0.01
DRAIN_QUIET_SECONDS = 0.4
DRAIN_MOST_SECONDS = 5.0


class Versions:
    """The versions of one plan change. Make it before the change writes any rule, so that it finds the old ones."""

    def __init__(self, tasks: Tasks, switches: Collection[Switch]) -> None:
        self._tasks = tasks
        self._switches = switches
        self._old = Counter(switch.rules[STAMP].arguments["version"] for switch in switches if STAMP in switch.rules)

    @property
    def running(self) -> int | None:
        """The version that the switches stamped before the change, or None if they had none or disagreed."""
        return next(iter(self._old)) if len(self._old) == 1 else None

    def next_unused(self) -> int:
        """The first version after the commonest one that no switch stamps."""
        version = self._old.most_common(1)[0][0] if self._old else 0
        # Version 0 is what a switch stamps before it has a plan.
        while version in self._old or version == 0:
            version = (version + 1) % constant("VERSIONS")
        return version

    async def stamp(self, version: int, fingerprint: int) -> None:
        """Have every switch stamp this version. If it is new, its counters are cleared everywhere first."""
        if version not in self._old:
            cells = [("began", version), ("ended", version)]
            await self._tasks.each(self._switches, lambda switch: switch.call(switch.channel.clear_counts, cells))
        stamp = Action("stamp", {"version": version, "scenario": fingerprint})
        await self._tasks.each(self._switches, lambda switch: switch.set_rules({STAMP: stamp}))

    async def drain(self, new_version: int, walk_seconds: float) -> None:
        """Wait until the last packet of every other version has arrived, or, if some were lost, until none moves.

        `walk_seconds` is the longest that such a packet can spend on links.
        """
        tasks = self._tasks
        old_versions = set(self._old) - {new_version}
        cells = [(counter, version) for counter in ("began", "ended") for version in old_versions]
        start = moved_at = tasks.now
        last = None
        while cells and tasks.now - start < DRAIN_MOST_SECONDS + walk_seconds:
            totals = await self._totals(cells)
            if totals != last:
                last = totals
                moved_at = tasks.now
            elif totals["began"] == totals["ended"] or tasks.now - moved_at > DRAIN_QUIET_SECONDS + walk_seconds:
                return
            await tasks.sleep(DRAIN_POLL_SECONDS)

    async def _totals(self, cells: Sequence[Cell]) -> Counter[str]:
        """The packets in these cells, summed over all switches, by the counter's name."""
        by_switch = await self._tasks.each(self._switches, lambda switch: switch.counts(cells))
        totals: Counter[str] = Counter()
        for counts in by_switch.values():
            for (counter, _), packets in counts.items():
                totals[counter] += packets
        return totals
