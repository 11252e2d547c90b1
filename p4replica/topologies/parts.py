"""The connected parts of a network. Importing networkx would take longer than reading a file or a recovery does."""

from collections.abc import Iterable, Sequence


class Parts:
    """Tracks which switches are connected as links are added. At first, each switch is a part of its own."""

    def __init__(self, switches: Iterable[str]) -> None:
        self._part_of = {switch: {switch} for switch in switches}

    def join(self, a: str, b: str) -> bool:
        """Link two switches, and say whether they were apart until now."""
        smaller, larger = sorted((self._part_of[a], self._part_of[b]), key=len)
        if smaller is larger:
            return False
        larger |= smaller
        self._part_of.update(dict.fromkeys(smaller, larger))
        return True

    def largest_first(self) -> list[set[str]]:
        """Return the parts by falling size. Of equal parts, the one with the earliest switch comes first."""
        distinct = {id(part): part for part in self._part_of.values()}
        return sorted(distinct.values(), key=len, reverse=True)


def largest_part(switches: Iterable[str], links: Iterable[Sequence[str]]) -> set[str]:
    """Return the largest set of switches that the links connect. Each link is a pair, and there must be a switch."""
    parts = Parts(switches)
    for a, b in links:
        parts.join(a, b)
    return parts.largest_first()[0]
