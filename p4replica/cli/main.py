"""Parse the command line, run a subcommand, and turn what goes wrong into a message and an exit status."""

import argparse
import importlib
import logging
import os
import sys
from collections.abc import Sequence
from importlib.metadata import version
from typing import NoReturn

from p4replica.errors import InputError, P4ReplicaError
from p4replica.logs import escape_unprintable, log_to_stderr

COMMANDS = {
    "plan": "place replicas and route; needs no privileges",
    "emulate": "plan, build the network, run the traffic and measure",
    "judge": "put a packet capture through a policy, as one big switch; needs no privileges",
    "controller": "run as the live controller of switches that are already up",
    "study": "run one of the paper's experiments, or all",
    "doctor": "say what is installed, what is missing, and how to get it",
}
INTERRUPTED = 130


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message} (see '{self.prog} --help')")


def _parse(argv: Sequence[str]) -> argparse.Namespace:
    parser = _Parser(prog="p4replica", description="Place, route, install and measure replicated state in P4 networks.")
    parser.add_argument("--version", action="version", version=f"p4replica {version('p4replica')}")
    commands = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)
    for name, summary in COMMANDS.items():
        command = commands.add_parser(name, help=summary, description=summary[0].upper() + summary[1:] + ".")
        # Only the chosen command is imported, so that `plan` never pays for the libraries of the others.
        if name in argv[:1]:
            module = importlib.import_module(f"p4replica.cli.{name}")
            module.add_arguments(command)
            command.set_defaults(run=module.run)
    return parser.parse_args(argv)


def main(argv: Sequence[str] | None = None) -> int:
    """The entry point of the p4replica command."""
    log_to_stderr()
    # The planner's matrices are small, and BLAS threads that spin between them slow it on a busy machine.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    escape_unprintable()
    try:
        arguments = _parse(sys.argv[1:] if argv is None else argv)
        status: int = arguments.run(arguments)
        sys.stdout.flush()
    except P4ReplicaError as error:
        logging.getLogger(__name__).error("%s", error)
        return error.exit_status
    except KeyboardInterrupt:
        logging.getLogger(__name__).error("interrupted")
        return INTERRUPTED
    except BrokenPipeError:
        # The reader has gone, as after `| head`. Python would complain again when it flushes at exit.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 1
    return status
