"""Parse a policy's text into a Python syntax tree, within limits on its size. The text is never run."""

import ast
import re
import warnings

from p4replica.errors import InputError
from p4replica.policy.statements import Spot

MAX_LINES = 500
MAX_CHARACTERS = 50_000
MAX_DEPTH = 20

_NOT_TEXT = re.compile(r"[\x00-\x08\x0b-\x1f\x7f-\x9f\ud800-\udfff]")

# What people write from habit, and what Python wants in its place.
_HABITS = {
    "[\\xa0\\u2018\\u2019\\u201c\\u201d]": "use plain spaces and straight quotes",
    r"(?<![\"'\d.])\d+\.\d+\.\d+\.\d+(/\d+)?": 'write an address in quotes: "{}"',
    r"&&|\|\||!(?!=)": "write `and`, `or` and `not`",
    r"\belse\s+if\b": "write elif",
    r"\+\+": "write += 1",
    r"if\b[^:]*[^=!<>:]=[^=]": "compare with ==",
}


class Source:
    """A policy's `lines` and the `body` of its syntax tree. `place` names the text in messages."""

    def __init__(self, text: str, place: str) -> None:
        self.lines = lines_of(text)
        self._place = place
        if len(self.lines) > MAX_LINES:
            raise self.error_at(MAX_LINES + 1, 1, f"a policy is at most {MAX_LINES} lines; put lists into groups")
        if len(text) > MAX_CHARACTERS:
            line = max(range(len(self.lines)), key=lambda at: len(self.lines[at])) + 1
            raise self.error_at(line, 1, f"a policy is at most {MAX_CHARACTERS:,} characters; put lists into groups")
        for number, line_text in enumerate(self.lines, 1):
            odd = _NOT_TEXT.search(line_text)
            if odd:
                raise self.error_at(number, odd.start() + 1, f"the character {odd[0]!r} is not text; take it out")
        self.body = self._parse()

    def spot(self, node: ast.stmt | ast.expr, word: str, state: str | None = None) -> Spot:
        """Return where a node starts. The column counts characters, although Python's tree counts bytes."""
        before = self.lines[node.lineno - 1].encode()[: node.col_offset].decode(errors="ignore")
        return Spot(node.lineno, len(before) + 1, word, state)

    def else_spot(self, node: ast.If) -> Spot | None:
        """Find the `else` of an `if`, whose place the tree lacks. Return None if an `elif` or nothing follows."""
        if not node.orelse:
            return None
        after = node.body[-1].end_lineno or node.lineno
        for number in range(after + 1, node.orelse[0].lineno + 1):
            found = re.match(r"(\s*)else\b", self.lines[number - 1])
            if found:
                return Spot(number, len(found[1]) + 1, "else")
        return None

    def check_depth(self, node: ast.expr, depth: int) -> None:
        """Raise InputError if a node lies too deep in statements, tests or arithmetic."""
        if depth > MAX_DEPTH:
            raise self.error(node, f"the nesting is over the limit of {MAX_DEPTH} levels; flatten it")

    def error(self, node: ast.stmt | ast.expr, problem: str) -> InputError:
        """Return an error that points at a node, for the caller to raise."""
        spot = self.spot(node, "")
        return self.error_at(spot.line, spot.column, problem)

    def error_at(self, line: int, column: int, problem: str) -> InputError:
        """Return an error that points at a line and a column, both counted from 1, for the caller to raise."""
        return InputError(f"{self._place}: line {line}, column {column}: {problem}")

    def _parse(self) -> list[ast.stmt]:
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")
                return ast.parse("\n".join(self.lines)).body
        except SyntaxError as error:
            line = min(error.lineno or 1, len(self.lines))
            code = self.lines[line - 1].partition("#")[0][:1000]
            problem = re.split(r"\. |; ", error.msg)[0]
            raise self.error_at(line, error.offset or 1, f"{problem}; {_advice(code)}") from None
        except (MemoryError, RecursionError):
            raise self.error_at(1, 1, f"the nesting is over the limit of {MAX_DEPTH} levels; flatten it") from None


def _advice(code: str) -> str:
    """Say how to mend a line that Python cannot parse, if it shows a habit from another language."""
    for habit, hint in _HABITS.items():
        found = re.search(habit, code)
        if found:
            return hint.format(found[0])
    return "a policy has Python's syntax"


def lines_of(text: str) -> list[str]:
    """Split text only where Python's parser ends a line, so that line numbers agree with its own."""
    return re.split(r"\r\n?|\n", text.rstrip("\r\n"))
