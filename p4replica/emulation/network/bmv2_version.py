"""Find out whether a BMv2 is new enough.

An older one accepts a multicast group with a port above 255, but sends the copies to other ports. The CPU port, 510, is
in the group of the probes, so no link would ever be found.
"""

import os
import re
import subprocess
from dataclasses import dataclass

PACKAGE = "p4lang-bmv2"
FIRST_PACKAGE = (1, 15, 0, 3)
_NEED = (
    "the CPU port in a multicast group needs BMv2 1.15.1, p4lang's package 1.15.0-3, a build from December 2022, "
    "or later"
)


@dataclass(frozen=True)
class Release:
    """What is known of one simple_switch_grpc."""

    version: str
    new_enough: bool | None
    """None where there is no telling: builds of four years, with and without the fault, call themselves 1.15.0."""

    @property
    def trouble(self) -> str | None:
        """What to tell the user if this release is too old or may be, and otherwise None."""
        if self.new_enough:
            return None
        if self.new_enough is None:
            return f"BMv2 {self.version} may be too old, in which case no link will be found: {_NEED}"
        return f"BMv2 {self.version} is too old: {_NEED}; upgrade it, or use --target embedded"


def release_of(program: str) -> Release:
    """Ask the program at this path for its version, and where that does not settle it, the package that it came in."""
    found = re.search(r"(\d+)\.(\d+)\.(\d+)\S*", _ask(program, "--version"))
    if not found:
        return Release("of an unknown version", None)
    numbers = tuple(map(int, found.groups()))
    if numbers != FIRST_PACKAGE[:3]:
        return Release(found[0], numbers > FIRST_PACKAGE[:3])
    packaged_files = _ask("dpkg-query", "--listfiles", PACKAGE).splitlines()
    if os.path.realpath(program) in map(os.path.realpath, packaged_files):
        version = _ask("dpkg-query", "--show", "--showformat=${Version}", PACKAGE)
        if packaged := re.match(r"(\d+)\.(\d+)\.(\d+)-(\d+)", version):
            return Release(f"package {version}", tuple(map(int, packaged.groups())) >= FIRST_PACKAGE)
    return Release(found[0], None)


def _ask(*command: str) -> str:
    try:
        return subprocess.run(
            command, stdin=subprocess.DEVNULL, capture_output=True, text=True, errors="replace", check=False
        ).stdout
    except OSError:
        return ""
