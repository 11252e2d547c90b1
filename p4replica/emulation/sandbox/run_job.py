"""Run a job in network, mount and PID namespaces of its own.

Runs then cannot collide, nothing listens on the machine's network, and however this process ends, the kernel removes
every process and interface of the job. The other side of this is `init_process`.
"""

import logging
import os
import pickle
import shutil
import signal
import subprocess
import sys
import tempfile
import threading
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from types import FrameType
from typing import Any, TypeVar

from p4replica.emulation.sandbox.requirements import search_path, unshare_command
from p4replica.errors import RunError

JOB_FILE = "job.pickle"
RESULT_FILE = "result.pickle"
LOGS = "logs"
"""The folder of logs, in the run folder."""
CONTROLLER_LOG = "controller.log"
# A Unix socket's path holds 107 bytes.
_LONGEST_FOLDER = 60

T = TypeVar("T")


@dataclass(frozen=True)
class JobOrder:
    """What the job file holds."""

    job: Callable[[Path], Any]
    working_folder: Path
    log_level: int


def run_in_sandbox(
    job: Callable[[Path], T],
    *,
    interactive: bool = False,
    fds: Sequence[int] = (),
    logs: Path | None = None,
    failed: Callable[[T], object] = lambda _: False,
) -> T:
    """Return `job(run_folder)`, or raise what it raises. The job must pickle, and the run folder is private.

    An interactive job has the terminal, so Ctrl-C is its business, and it is passed SIGHUP. Its logs go to `logs`;
    without that, they are kept only if it raises RunError or its result has `failed`.
    """
    folder = _make_run_folder()
    # The sandbox lives for as long as this pipe is open, so it ends with us even after kill -9.
    theirs, lifeline = os.pipe()
    process = None
    try:
        if logs:
            (folder / LOGS).symlink_to(logs)
        else:
            (folder / LOGS).mkdir()
        order = JobOrder(job, Path.cwd(), logging.getLogger("p4replica").getEffectiveLevel())
        (folder / JOB_FILE).write_bytes(pickle.dumps(order))
        process = _start_init_process(folder, theirs, fds, interactive)

        def pass_on(number: int, _: FrameType | None) -> None:
            os.write(lifeline, bytes([number]))

        with _handling({signal.SIGINT: lambda *_: None, signal.SIGHUP: pass_on} if interactive else {}):
            process.wait()
        result, error = _read_outcome(folder, process.returncode)
        if isinstance(error, RunError):
            error = RunError(f"{error}; {_keep_logs(folder, logs, f'error: {error}')}")
        elif not error and failed(result):
            logging.getLogger(__name__).info("%s", _keep_logs(folder, logs, "the run has failed"))
    finally:
        os.close(theirs)
        os.close(lifeline)
        if process:
            with suppress(subprocess.TimeoutExpired):
                process.wait(10)
            process.kill()
        shutil.rmtree(folder, ignore_errors=True)
    if error:
        raise error
    return result  # type: ignore[no-any-return]


def _make_run_folder() -> Path:
    parent = tempfile.gettempdir()
    if len(parent.encode()) >= _LONGEST_FOLDER:
        parent = "/tmp"
    return Path(tempfile.mkdtemp(prefix="p4replica-", dir=parent))


def _start_init_process(
    folder: Path, lifeline: int, fds: Sequence[int], interactive: bool
) -> "subprocess.Popen[bytes]":
    terminal = None if interactive else subprocess.DEVNULL
    return subprocess.Popen(
        [*unshare_command(), sys.executable, "-m", "p4replica.emulation.sandbox.init_process", str(lifeline)],
        # In the user's folder, Python would import the user's own p4/ in place of the P4Runtime bindings.
        cwd=folder,
        env={**os.environ, "PATH": search_path(), "GRPC_VERBOSITY": "NONE", "GRPC_ENABLE_FORK_SUPPORT": "0"},
        stdin=terminal,
        stdout=terminal,
        pass_fds=[lifeline, *fds],
        start_new_session=not interactive,
    )


def _read_outcome(folder: Path, exit_status: int) -> tuple[Any, BaseException | None]:
    """Return the job's result and its error, of which one is None."""
    try:
        result, error = pickle.loads((folder / RESULT_FILE).read_bytes())
    except (OSError, EOFError, pickle.UnpicklingError):
        return None, RunError(f"the emulation died with status {exit_status}")
    return result, error


def _keep_logs(folder: Path, logs: Path | None, last_line: str) -> str:
    """End the controller's log with a line, save the logs from the run folder's removal, and say where they are."""
    try:
        with (folder / LOGS / CONTROLLER_LOG).open("a", encoding="utf-8", errors="backslashreplace") as file:
            print(last_line, file=file)
        if logs is None:
            logs = Path(tempfile.mkdtemp(prefix="p4replica-logs-"))
            for path in (folder / LOGS).iterdir():
                shutil.move(path, logs)
    except OSError as error:
        return f"the logs could not be kept: {error.strerror}"
    return f"the logs are in {logs}"


@contextmanager
def _handling(handlers: Mapping[signal.Signals, Callable[[int, FrameType | None], None]]) -> Iterator[None]:
    """Install signal handlers for a while. Python allows that only in the main thread, so others do without."""
    in_main = threading.current_thread() is threading.main_thread()
    before = {number: signal.signal(number, handler) for number, handler in handlers.items() if in_main}
    try:
        yield
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)
