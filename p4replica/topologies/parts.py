"""The connected parts of a network. Importing networkx would take longer than reading a file or a recovery does."""

from collections.abc import Iterable


class Parts:
    """Starts with each switch on its own."""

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
        """Of equal parts, the one with the earliest switch comes first."""
        distinct = {id(part): part for part in self._part_of.values()}
        return sorted(distinct.values(), key=len, reverse=True)
