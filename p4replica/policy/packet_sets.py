"""Sets of packets, as shared trees that branch on one field after another. Two equal sets have the same number."""

from bisect import bisect_right
from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping
from functools import reduce
from operator import or_

from p4replica.policy.statements import WIDTHS, FieldIn

FIELDS = (*WIDTHS, "fragment")
NONE, ALL = 0, 1
MOST_STEPS = 250_000

_Edges = tuple[tuple[int, int], ...]
"""Each a set, and a bit for each class of the field's values that leads to it."""


class TooIntricateError(Exception):
    pass


class Classes:
    """Splits each field's values into classes, within which no test tells them apart."""

    def __init__(self, tests: Iterable[FieldIn]) -> None:
        self.passing: dict[FieldIn, int] = dict.fromkeys(tests, 0)
        """A bit for each class that passes the test."""
        self.every: dict[str, int] = {}
        self._starts: dict[str, tuple[list[int], list[int]]] = {}
        for field in FIELDS:
            own = [test for test in self.passing if test.field == field]
            flips = defaultdict(int, {0: 0})
            for number, test in enumerate(own):
                for edge in (edge for low, high in test.ranges for edge in (low, high + 1)):
                    flips[edge] ^= 1 << number
            flips.pop(2 ** WIDTHS.get(field, 1), None)
            starts, classes, passed = sorted(flips), [], 0
            found: dict[int, int] = {}
            for start in starts:
                passed ^= flips[start]
                classes.append(found.setdefault(passed, len(found)))
            for number, test in enumerate(own):
                self.passing[test] = sum(1 << index for passed, index in found.items() if passed >> number & 1)
            self.every[field], self._starts[field] = (1 << len(found)) - 1, (starts, classes)

    def of(self, field: str, value: int) -> int:
        """The bit of a value's class."""
        starts, classes = self._starts[field]
        return 1 << classes[bisect_right(starts, value) - 1]


class PacketSets:
    def __init__(self, classes: Classes) -> None:
        self._classes = classes
        self._trees: list[tuple[int, _Edges]] = [(len(FIELDS), ())] * 2
        self._numbers: dict[tuple[int, _Edges], int] = {}
        self._results: dict[tuple[bool, int, int], int] = {}
        self._values = {ALL: tuple(classes.every[field] for field in FIELDS)}
        self._steps = 0

    def where(self, test: FieldIn, passes: bool = True) -> int:
        passing, every = self._classes.passing[test], self._classes.every[test.field]
        edges = {ALL: passing, NONE: every & ~passing} if passes else {NONE: passing, ALL: every & ~passing}
        return self._tree(FIELDS.index(test.field), edges)

    def both(self, one: int, other: int) -> int:
        return self._combine(True, one, other)

    def either(self, one: int, other: int) -> int:
        return self._combine(False, one, other)

    def widened(self, packets: int, most_edges: int) -> int:
        """The set itself if its tree is small, and else every combination of the values that its fields have."""
        seen, edges, to_do = {packets}, 0, [packets]
        while to_do and edges <= most_edges:
            children = [child for child, _ in self._trees[to_do.pop()][1]]
            edges += len(children)
            to_do += (child for child in children if child not in seen)
            seen.update(children)
        if edges <= most_edges:
            return packets
        hull = ALL
        for level, classes in reversed(list(enumerate(self._values_in(packets)))):
            hull = self._tree(level, {hull: classes, NONE: self._classes.every[FIELDS[level]] & ~classes})
        return hull

    def finder(self, known: Mapping[str, int]) -> Callable[[int], bool]:
        """Whether a set has a packet whose fields are in these classes."""
        wanted = [known.get(field, -1) for field in FIELDS]
        last = max((FIELDS.index(field) for field in known), default=-1)

        def finds(packets: int) -> bool:
            level, edges = self._trees[packets]
            if level > last:
                return packets != NONE
            return any(classes & wanted[level] and finds(child) for child, classes in edges)

        return finds

    def narrowed(self, packets: int, field: str, chosen: int) -> int:
        """What is left to decide in one class of a field. The fields before it must have been narrowed."""
        level, edges = self._trees[packets]
        return next(child for child, classes in edges if classes & chosen) if level == FIELDS.index(field) else packets

    def _values_in(self, packets: int) -> tuple[int, ...]:
        """For each field, the classes that some packet of a set is in."""
        if packets not in self._values:
            level, edges = self._trees[packets]
            below = [(self._values_in(child), own) for child, own in edges if child != NONE]
            each = [(*values[:level], own, *values[level + 1 :]) for values, own in below]
            self._values[packets] = tuple(reduce(or_, field) for field in zip(*each, strict=True))
        return self._values[packets]

    def _tree(self, level: int, edges: Mapping[int, int]) -> int:
        tree = level, tuple(sorted(edge for edge in edges.items() if edge[1]))
        if len(tree[1]) == 1:
            return tree[1][0][0]
        if tree not in self._numbers:
            self._numbers[tree] = len(self._trees)
            self._trees.append(tree)
        return self._numbers[tree]

    def _combine(self, needs_both: bool, one: int, other: int) -> int:
        if one > other:
            one, other = other, one
        if one <= ALL or one == other:
            return other if (one == ALL) == needs_both else one
        if (result := self._results.get((needs_both, one, other))) is None:
            (level, left), (other_level, right) = self._trees[one], self._trees[other]
            if level != other_level:
                left, right = (left, ((other, -1),)) if level < other_level else (((one, -1),), right)
            self._steps += len(left) * len(right)
            if self._steps > MOST_STEPS:
                raise TooIntricateError
            edges: defaultdict[int, int] = defaultdict(int)
            for first, classes in left:
                for second, others in right:
                    if classes & others:
                        edges[self._combine(needs_both, first, second)] |= classes & others
            result = self._results[needs_both, one, other] = self._tree(min(level, other_level), edges)
        return result
