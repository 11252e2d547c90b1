"""What `emulate --cli` and `--script` hand to their sandbox."""

import argparse
import csv
import io
import os
import shlex
import sys
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from p4replica.cli.options import scenario_flags, solver_flags
from p4replica.controller.core.config.settings import Settings, Solving
from p4replica.emulation.measure.experiment import Experiment


@dataclass(frozen=True)
class ReplayFlags:
    """The flags by which `traffic start` deals out a capture's addresses, and replays it."""

    seed: int
    speed: float
    duration: float | None


@dataclass(frozen=True)
class Interactive:
    """A network to open the Mininet CLI on. Without `settings` it has no controller."""

    experiment: Experiment
    settings: Settings | None
    script: Path | None
    switches_file: Path | None
    http_fd: int | None
    controller_words: tuple[str, ...]
    replay_flags: ReplayFlags

    def controller_command(self, switches_file: Path) -> str:
        """The shell command that starts a controller for this network in another terminal."""
        return shlex.join([*self.controller_words, "--switches", str(switches_file)])


def _switch_list(switches: Any) -> str:
    """Write switches' names as --allowed reads them."""
    text = io.StringIO()
    csv.writer(text, lineterminator="").writerow(switches)
    return text.getvalue()


def controller_words(arguments: argparse.Namespace) -> tuple[str, ...]:
    """The command that gives another terminal, in any folder, this very scenario and plan."""

    def anywhere(value: object) -> str:
        return os.path.abspath(str(value)) if os.path.isfile(str(value)) else str(value)

    words = [anywhere(sys.argv[0]) if Path(sys.argv[0]).name == "p4replica" else "p4replica", "controller"]
    if arguments.plan is not None:
        words += ["--plan", anywhere(arguments.plan)]
    else:
        words.append(anywhere(arguments.scenario))
    defaults = vars(Solving())
    for flag, value in {**scenario_flags(arguments), **solver_flags(arguments), "place": None}.items():
        if value is not False and value != defaults.get(flag):
            words.append(f"--{flag.replace('_', '-')}")
            written = {"traffic": anywhere, "allowed": _switch_list}.get(flag, str)
            if value is not True:
                words.append(written(value))
    for place in arguments.place or ():
        words += ["--place", place]
    return tuple(words)
