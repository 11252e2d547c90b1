"""A policy as a decision diagram: each node does one thing, and names the nodes that follow."""

from collections.abc import Sequence
from dataclasses import dataclass

from p4replica.policy.statements import Call, FieldIn, If, Joined, Not, ReadingIn, Spot, Statement, Test, Write

IS_FRAGMENT = FieldIn("fragment", ((1, 1),))
DELIVER, DROP, UNJUDGED = range(3)
"""The nodes where a packet ends."""


@dataclass(frozen=True)
class Node:
    does: FieldIn | ReadingIn | Write | Spot | None
    """A spot is only counted, unless it is an alarm's."""
    yes: int = DELIVER
    no: int = DELIVER
    """The same as `yes` where it tests nothing."""


class Diagram:
    """A packet only ever goes on to a node of a lower number."""

    def __init__(self, statements: Sequence[Statement]) -> None:
        self.nodes = [Node(None)] * (UNJUDGED + 1)
        self.first = self._block(statements, DELIVER)

    def _add(self, does: FieldIn | ReadingIn | Write | Spot, yes: int, no: int | None = None) -> int:
        self.nodes.append(Node(does, yes, yes if no is None else no))
        return len(self.nodes) - 1

    def _block(self, statements: Sequence[Statement], after: int) -> int:
        for statement in reversed(statements):
            match statement:
                case Call(spot):
                    after = self._add(spot, DROP if spot.word == "drop" else after)
                case Write():
                    after = self._add(statement.spot, self._add(statement, after))
                case If(branches):
                    otherwise = after
                    for branch in reversed(branches):
                        taken = self._add(branch.spot, self._block(branch.body, after))
                        otherwise = self._test(branch.test, taken, otherwise) if branch.test else taken
                    after = otherwise
        return after

    def _test(self, test: Test, yes: int, no: int) -> int:
        match test:
            case Not(inner):
                return self._test(inner, no, yes)
            case Joined(needs_all, tests):
                for inner in reversed(tests):
                    yes, no = (self._test(inner, yes, no), no) if needs_all else (yes, self._test(inner, yes, no))
                return yes if needs_all else no
            case FieldIn("length"):
                # A sender chooses how long its fragments are.
                return self._add(IS_FRAGMENT, UNJUDGED, self._add(test, yes, no))
        return self._add(test, yes, no)
