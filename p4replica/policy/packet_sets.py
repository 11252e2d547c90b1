"""Sets of packets, as decision trees that branch on one field after another and share their subtrees.

This is a binary decision diagram, but with a branch for each class of a field's values. A set is known by its number,
and two equal sets have the same number. Several classes of one field are written as a bit mask.
"""

from bisect import bisect_right
from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import reduce
from operator import or_

from p4replica.policy.statements import WIDTHS, FieldIn, Ranges

FIELDS = (*WIDTHS, "fragment")
NONE, ALL = 0, 1
MOST_STEPS = 250_000

_Edges = tuple[tuple[int, int], ...]
"""The branches of a tree. Each is a smaller set, and the mask of the classes that lead to it."""

_ANY_CLASS = -1


class TooIntricateError(Exception):
    """Combining the sets has taken more than MOST_STEPS steps."""


class Classes:
    """Splits each field's values into classes. The values of one class pass exactly the same tests."""

    def __init__(self, tests: Iterable[FieldIn]) -> None:
        self.passing: dict[FieldIn, int] = dict.fromkeys(tests, 0)
        """For each test, the mask of the classes that pass it."""
        self.every: dict[str, int] = {}
        """For each field, the mask of all its classes."""
        self._starts: dict[str, tuple[list[int], list[int]]] = {}
        """For each field, the values at which the class may change, and the class from each of them on."""
        for field in FIELDS:
            self._split(field, [test for test in self.passing if test.field == field])

    def _split(self, field: str, tests: Sequence[FieldIn]) -> None:
        """Sweep over a field's values, and start a class for each new combination of tests that they pass."""
        flips = _flips(field, tests)
        starts = sorted(flips)
        classes = []
        class_of: dict[int, int] = {}
        passed = 0
        for start in starts:
            passed ^= flips[start]
            classes.append(class_of.setdefault(passed, len(class_of)))
        for number, test in enumerate(tests):
            self.passing[test] = sum(1 << index for results, index in class_of.items() if results & (1 << number))
        self.every[field] = (1 << len(class_of)) - 1
        self._starts[field] = starts, classes

    def of(self, field: str, value: int) -> int:
        """Return the mask of the one class that a value is in."""
        starts, classes = self._starts[field]
        return 1 << classes[bisect_right(starts, value) - 1]

    def within(self, field: str, ranges: Ranges) -> int:
        """Return the mask of the classes that have a value in any of the ranges."""
        starts, classes = self._starts[field]
        found: set[int] = set()
        for low, high in ranges:
            found.update(classes[bisect_right(starts, low) - 1 : bisect_right(starts, high)])
        return sum(1 << number for number in found)


def _flips(field: str, tests: Sequence[FieldIn]) -> dict[int, int]:
    """Map 0, and each value at which some tests change their result, to a mask of those tests."""
    flips = defaultdict(int, {0: 0})
    for number, test in enumerate(tests):
        for low, high in test.ranges:
            flips[low] ^= 1 << number
            flips[high + 1] ^= 1 << number
    flips.pop(2 ** WIDTHS.get(field, 1), None)
    return flips


class PacketSets:
    """Builds and combines sets of packets. Each method takes and returns sets by number, starting from NONE and ALL."""

    def __init__(self, classes: Classes) -> None:
        self._classes = classes
        self._trees: list[tuple[int, _Edges]] = [(len(FIELDS), ())] * 2
        self._numbers: dict[tuple[int, _Edges], int] = {}
        self._results: dict[tuple[bool, int, int], int] = {}
        self._values = {ALL: tuple(classes.every[field] for field in FIELDS)}
        self._steps = 0

    def where(self, test: FieldIn, passes: bool = True) -> int:
        """Return the set of the packets that pass a test or, without `passes`, of those that fail it."""
        passing = self._classes.passing[test]
        failing = self._classes.every[test.field] & ~passing
        edges = {ALL: passing, NONE: failing} if passes else {NONE: passing, ALL: failing}
        return self._tree(FIELDS.index(test.field), edges)

    def both(self, one: int, other: int) -> int:
        """Return the intersection of two sets."""
        return self._combine(True, one, other)

    def either(self, one: int, other: int) -> int:
        """Return the union of two sets."""
        return self._combine(False, one, other)

    def widened(self, packets: int, most_edges: int) -> int:
        """Return a set with a small tree that contains this one.

        That is the set itself if its tree has at most `most_edges` edges. Otherwise it is every combination of the
        values that the set's fields have.
        """
        seen = {packets}
        to_do = [packets]
        edges = 0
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
        """Return a function that says whether a set has any packet whose fields are in the `known` classes."""
        wanted = [known.get(field, _ANY_CLASS) for field in FIELDS]
        last = max((FIELDS.index(field) for field in known), default=-1)

        def finds(packets: int) -> bool:
            level, edges = self._trees[packets]
            if level > last:
                return packets != NONE
            return any(classes & wanted[level] and finds(child) for child, classes in edges)

        return finds

    def narrowed(self, packets: int, field: str, chosen: int) -> int:
        """Return the subtree of a set for the `chosen` class of a field. Earlier fields must be narrowed first."""
        level, edges = self._trees[packets]
        return next(child for child, classes in edges if classes & chosen) if level == FIELDS.index(field) else packets

    def _values_in(self, packets: int) -> tuple[int, ...]:
        """Return, for each field, the mask of the classes that some packet of a set is in."""
        if packets not in self._values:
            level, edges = self._trees[packets]
            below = [(self._values_in(child), own) for child, own in edges if child != NONE]
            each = [(*values[:level], own, *values[level + 1 :]) for values, own in below]
            self._values[packets] = tuple(reduce(or_, field) for field in zip(*each, strict=True))
        return self._values[packets]

    def _tree(self, level: int, edges: Mapping[int, int]) -> int:
        """Return the number of the set that branches on the field FIELDS[level], and make it if it is new."""
        branches = tuple(sorted((child, classes) for child, classes in edges.items() if classes))
        if len(branches) == 1:
            [(only_child, _)] = branches
            return only_child
        tree = level, branches
        if tree not in self._numbers:
            self._numbers[tree] = len(self._trees)
            self._trees.append(tree)
        return self._numbers[tree]

    def _combine(self, needs_both: bool, one: int, other: int) -> int:
        """Return the intersection of two sets if `needs_both`, and otherwise their union."""
        if one > other:
            one, other = other, one
        if one == other:
            return one
        if one == NONE:
            return NONE if needs_both else other
        if one == ALL:
            return other if needs_both else ALL
        key = needs_both, one, other
        if key not in self._results:
            self._results[key] = self._combine_trees(needs_both, one, other)
        return self._results[key]

    def _combine_trees(self, needs_both: bool, one: int, other: int) -> int:
        level, left = self._trees[one]
        other_level, right = self._trees[other]
        # A tree that does not branch on the earlier of the two fields is the same for all classes of that field.
        if level < other_level:
            right = ((other, _ANY_CLASS),)
        elif other_level < level:
            left = ((one, _ANY_CLASS),)
        self._steps += len(left) * len(right)
        if self._steps > MOST_STEPS:
            raise TooIntricateError
        edges: defaultdict[int, int] = defaultdict(int)
        for first, classes in left:
            for second, others in right:
                if classes & others:
                    edges[self._combine(needs_both, first, second)] |= classes & others
        return self._tree(min(level, other_level), edges)
