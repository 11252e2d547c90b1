"""A policy as a decision diagram: each node does one thing, and names the nodes that follow."""

from collections.abc import Sequence
from dataclasses import dataclass

from p4replica.policy.statements import (
    HIGHEST_READING,
    PROTOCOLS,
    Call,
    FieldIn,
    If,
    Joined,
    Not,
    ReadingIn,
    Spot,
    Statement,
    SumIn,
    Test,
    Write,
)

IS_FRAGMENT = FieldIn("fragment", ((1, 1),))
IS_ICMP = FieldIn("proto", ((PROTOCOLS["icmp"],) * 2,))
DELIVER, DROP, UNJUDGED = range(3)
"""The numbers of the nodes where a packet ends. UNJUDGED is for a fragment that lacks what the policy asks of it."""
_ENDS = {"drop": DROP, "accept": DELIVER}


@dataclass(frozen=True)
class Node:
    """One step of a policy, and the numbers of the nodes to which a packet goes from there."""

    does: FieldIn | ReadingIn | Write | Spot | None
    """A test, a write to a state, or a Spot, which counts the packet and may raise an alarm. None is an end."""
    yes: int = DELIVER
    """The next node if the test passes."""
    no: int = DELIVER
    """The next node if the test fails. It is the same as `yes` in a node that tests nothing."""


class Diagram:
    """The `nodes` of a policy, which packets enter at the node numbered `first`.

    The diagram is built from the last statement backwards, so a packet only ever goes on to a node of a lower number.
    """

    def __init__(self, statements: Sequence[Statement]) -> None:
        self.nodes = [Node(None)] * (UNJUDGED + 1)
        self.read_together: list[tuple[str, str]] = []
        """The two states of each test that reads two."""
        self.first = self._block(statements, DELIVER)

    def _add(self, does: FieldIn | ReadingIn | Write | Spot, yes: int, no: int | None = None) -> int:
        self.nodes.append(Node(does, yes, yes if no is None else no))
        return len(self.nodes) - 1

    def _block(self, statements: Sequence[Statement], after: int) -> int:
        """Add the nodes of statements that are followed by the node `after`, and return the first of them."""
        for statement in reversed(statements):
            match statement:
                case Call(spot):
                    after = self._add(spot, _ENDS.get(spot.word, after))
                case Write():
                    counted = self._add(statement.spot, self._add(statement, after))
                    after = self._unless_fragment(statement.fields, counted)
                case If(branches):
                    otherwise = after
                    for branch in reversed(branches):
                        taken = self._add(branch.spot, self._block(branch.body, after))
                        otherwise = self._test(branch.test, taken, otherwise) if branch.test else taken
                    after = otherwise
        return after

    def _test(self, test: Test, yes: int, no: int) -> int:
        """Add the nodes that lead to `yes` if a test passes and to `no` if it fails, and return the first of them."""
        match test:
            case Not(inner):
                return self._test(inner, no, yes)
            case Joined(True, tests):
                for inner in reversed(tests):
                    yes = self._test(inner, yes, no)
                return yes
            case Joined(_, tests):
                for inner in reversed(tests):
                    no = self._test(inner, yes, no)
                return no
            case SumIn(first, second):
                return self._unless_fragment((*first.key, *second.key), self._sum_test(test, yes, no))
        fields = (test.field,) if isinstance(test, FieldIn) else test.fields
        return self._unless_fragment(fields, self._add(test, yes, no))

    def _sum_test(self, test: SumIn, yes: int, no: int) -> int:
        """Add a read of the first count, which the packet keeps, and then one of the second for each range."""
        first, second = test.first, test.second
        self.read_together.append((first.state, second.state))
        for low, high in reversed(test.ranges):
            read = ReadingIn(
                second.spot, second.state, second.key, low, high, factor=second.factor, kept_factor=first.factor
            )
            no = self._add(read, yes, no)
        return self._add(ReadingIn(first.spot, first.state, first.key, 0, HIGHEST_READING, keeps=True), no)

    def _unless_fragment(self, fields: Sequence[str], node: int) -> int:
        """Keep a fragment from a node that uses these fields, if it could slip past there.

        A sender chooses how long its fragments are, and only the first fragment of an ICMP message has its type.
        """
        if "length" in fields:
            return self._add(IS_FRAGMENT, UNJUDGED, node)
        if "icmp_type" in fields:
            return self._add(IS_FRAGMENT, self._add(IS_ICMP, UNJUDGED, node), node)
        return node
