"""Find the names of hosts and switches in a line of the Mininet CLI, which by itself knows only short plain words."""

import re
from collections.abc import Callable, Collection

from p4replica.emulation.network.layout import Layout

# Quotes count only around a whole word.
_WORD = re.compile(r"""(?:"(?P<double>[^"]*)"|'(?P<single>[^']*)')(?!\S)|\S+""")
_NUMBER_OR_OPTION = re.compile(r"[\d.]+|-.*")


class NodeNames:
    """The names that nodes answer to: those of the scenario, and those that Mininet has for them."""

    def __init__(self, layout: Layout, commands: Collection[str]) -> None:
        self._commands = commands
        self._nodes = layout.nodes_by_any_name
        self._hosts = set(layout.host_nodes.values())

    def split_off_node(self, line: str) -> tuple[str, str] | None:
        """If a line starts with a node, return that node's Mininet name and the rest. A command goes before a node."""
        word = _WORD.search(line)
        if not word or word[0] in self._commands or _unquoted(word) not in self._nodes:
            return None
        return self._nodes[_unquoted(word)], line[word.end() :].strip()

    def with_mininet_names(self, arguments: str) -> str:
        """Replace each name of a node by the one that Mininet has for it."""
        return _WORD.sub(lambda word: self._nodes.get(_unquoted(word), word[0]), arguments)

    def with_addresses(self, command: str, address_of: Callable[[str], str | None]) -> str:
        """Replace each name of a node in a shell command by its address, if `address_of` its Mininet name has one."""

        def replacement(word: re.Match[str]) -> str:
            node = self._node_in_command(word)
            quoted = _unquoted(word)
            if quoted != word[0] and quoted not in self._nodes:
                # Mininet also replaces the names inside a longer text, as in sh -c "ping h2 && echo up".
                return re.sub(r"(?<= )\S+(?= )", lambda inner: self.with_addresses(inner[0], address_of), word[0])
            return (node and address_of(node)) or word[0]

        return _WORD.sub(replacement, command)

    def without_comment(self, line: str) -> str:
        """Cut a line at its first #, unless that is part of a name such as Dorm#4."""
        for word in _WORD.finditer(line):
            if "#" in word[0] and not self._holds_only_names(_unquoted(word)):
                return line[: word.start() + word[0].index("#")]
        return line

    def _holds_only_names(self, word: str) -> bool:
        """Whether a word is a name, or a list of them as in `replan count=Dorm#4,Library`."""
        listed = word.rpartition("=")[2].split(",")
        return word in self._nodes or all(name in self._nodes for name in listed)

    def _node_in_command(self, word: re.Match[str]) -> str | None:
        """Find the node that a word of a shell command stands for.

        As in Mininet, quotes keep a name as text. But a name such as 1 or `link` may well be meant as text when it is
        bare, so there it is the quotes that make it a host.
        """
        name = _unquoted(word)
        node = self._nodes.get(name)
        if node != name and node not in self._hosts:
            return None
        needs_quotes = " " in name or name in self._commands or _NUMBER_OR_OPTION.fullmatch(name) is not None
        has_quotes = word[0] != name
        return node if has_quotes == needs_quotes else None


def _unquoted(word: re.Match[str]) -> str:
    return word["double"] or word["single"] or word[0]
