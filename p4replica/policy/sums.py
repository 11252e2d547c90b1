"""Read a test that does arithmetic on counts, such as `opened[src] - closed[src] > 10`."""

import ast
from collections.abc import Callable
from typing import NamedTuple

from p4replica.kinds.counts import HIGHEST_COUNT
from p4replica.policy.source import Source
from p4replica.policy.statements import HIGHEST_READING, SumIn, Term, Test, count_in, merged
from p4replica.policy.values import ENDLESS, MEMBERSHIP, SUM, Values, compared

LARGEST_FACTOR = 1_000_000
"""With this, no sum of two counts overflows the 64 bits in which a switch works it out."""


class _Sum(NamedTuple):
    """Some counts with their factors, and a number."""

    terms: tuple[Term, ...]
    number: int

    def times(self, factor: int) -> "_Sum":
        return _Sum(tuple(term._replace(factor=term.factor * factor) for term in self.terms), self.number * factor)

    def plus(self, other: "_Sum") -> "_Sum":
        """A count that both have becomes one term."""
        terms: dict[object, Term] = {}
        for term in (*self.terms, *other.terms):
            known = terms.get((term.state, term.key), term._replace(factor=0))
            terms[term.state, term.key] = known._replace(factor=known.factor + term.factor)
        return _Sum(tuple(terms.values()), self.number + other.number)


def has_count(node: ast.expr) -> bool:
    """Whether an expression is a count, or arithmetic with one in it."""
    if isinstance(node, ast.BinOp):
        return has_count(node.left) or has_count(node.right)
    return isinstance(node, ast.Subscript)


class Sums:
    """Reads the sums of one policy, which `Constants.worked_out` has been through. `term_of` reads a single count."""

    def __init__(self, source: Source, values: Values, term_of: Callable[[ast.Subscript], Term]) -> None:
        self._error = source.error
        self._values = values
        self._term_of = term_of

    def test(self, left: ast.expr, op: type[ast.cmpop], right: ast.expr) -> Test:
        """Read a comparison, taking != as == and `not in` as `in`."""
        total = self._sum(left)
        if op in MEMBERSHIP:
            passing = self._values.passing(SUM, op, right)
        else:
            total = total.plus(self._sum(right).times(-1))
            passing = [compared(op, 0)]
        ranges = [(_moved(low, -total.number), _moved(high, -total.number)) for low, high in passing]
        terms = [term for term in total.terms if term.factor]
        if any(abs(term.factor) > LARGEST_FACTOR for term in terms):
            raise self._error(left, f"a count can be multiplied by at most {LARGEST_FACTOR:,}")
        match terms:
            case []:
                raise self._error(left, "the counts cancel out, so this tests nothing")
            case [term]:
                return self._of_one_count(left, term, ranges)
            case [first, second]:
                highest = sum(max(term.factor, 0) for term in terms) * HIGHEST_READING
                lowest = sum(min(term.factor, 0) for term in terms) * HIGHEST_READING
                return SumIn(first, second, merged(ranges, highest, lowest))
        raise self._error(left, "a test reads one count or two; let two statements add to the same count instead")

    def _of_one_count(self, node: ast.expr, term: Term, ranges: list[tuple[int, int]]) -> Test:
        """Divide the ranges by the count's factor, which leaves a plain test of the count."""
        if term.factor < 0:
            ranges = [(-high, -low) for low, high in ranges]
        factor = abs(term.factor)
        if any(end // factor > HIGHEST_COUNT + 1 and end != ENDLESS for ends in ranges for end in ends):
            raise self._error(node, f"counts go up to {HIGHEST_COUNT:,}; use a lower number, and a window")
        return count_in(term, [(-(-low // factor), high // factor) for low, high in ranges])

    def _sum(self, node: ast.expr) -> _Sum:
        match node:
            case ast.Subscript():
                return _Sum((self._term_of(node),), 0)
            case ast.BinOp(left, ast.Add(), right):
                return self._sum(left).plus(self._sum(right))
            case ast.BinOp(left, ast.Sub(), right):
                return self._sum(left).plus(self._sum(right).times(-1))
            case ast.BinOp(left, ast.Mult(), right):
                first = self._sum(left)
                second = self._sum(right)
                if first.terms and second.terms:
                    raise self._error(node, "a count can be multiplied only by a number, as in 90 * packets[dst]")
                return second.times(first.number) if second.terms else first.times(second.number)
        return _Sum((), self._values.number(SUM, node))


def _moved(end: int, by: int) -> int:
    """Move the end of a range, unless it is open."""
    return end if abs(end) == ENDLESS else end + by
