"""Process 1 of a sandbox. It runs the job in a child, and its own exit ends everything in the namespaces."""

import os
import pickle
import resource
import shutil
import signal
import sys
import threading
import traceback
from contextlib import suppress
from pathlib import Path
from typing import Any, NoReturn

from p4replica.emulation.sandbox.run_job import CONTROLLER_LOG, JOB_FILE, LOGS, RESULT_FILE, JobOrder
from p4replica.errors import P4ReplicaError, RunError
from p4replica.logs import escape_unprintable, log_to_file, log_to_stderr


def _work(folder: Path) -> NoReturn:
    """Run the job, and leave its result or its error in the run folder."""
    outcome: tuple[Any, BaseException | None]
    try:
        signal.signal(signal.SIGHUP, lambda *_: None)
        most_files = resource.getrlimit(resource.RLIMIT_NOFILE)[1]
        resource.setrlimit(resource.RLIMIT_NOFILE, (min(most_files, 2**16), most_files))
        order: JobOrder = pickle.loads((folder / JOB_FILE).read_bytes())
        log_to_stderr(level=order.log_level)
        log_to_file(folder / LOGS / CONTROLLER_LOG)
        escape_unprintable()
        os.chdir(order.working_folder)
        outcome = order.job(folder), None
    except (P4ReplicaError, KeyboardInterrupt) as error:
        outcome = None, error
    except BaseException as error:
        with suppress(OSError), (folder / LOGS / CONTROLLER_LOG).open("a") as file:
            traceback.print_exc(file=file)
        where = traceback.extract_tb(error.__traceback__)[-1]
        place = f"{Path(where.filename).name}, line {where.lineno}"
        outcome = None, RunError(f"the emulation failed: {type(error).__name__}: {error} ({place})")
    try:
        (folder / RESULT_FILE).write_bytes(pickle.dumps(outcome))
        sys.stdout.flush()
    finally:
        os._exit(0)


def _follow_lifeline(lifeline: int, worker: int, folder: Path) -> NoReturn:
    """Each byte is a signal for the worker. The end of the pipe means that the user's process has gone."""
    while number := os.read(lifeline, 1):
        os.kill(worker, number[0])
    os.kill(worker, signal.SIGKILL)
    shutil.rmtree(folder, ignore_errors=True)
    os._exit(1)


def main(lifeline: int) -> NoReturn:
    """Fork the worker, and exit when it does. `lifeline` is the descriptor of the pipe from the user's process."""
    folder = Path.cwd()
    worker = os.fork()
    if worker == 0:
        os.close(lifeline)
        _work(folder)
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    follower = threading.Thread(target=_follow_lifeline, args=(lifeline, worker, folder), daemon=True)
    follower.start()
    # Process 1 also inherits every orphan of the sandbox.
    ended, status = os.wait()
    while ended != worker:
        ended, status = os.wait()
    if os.WIFSIGNALED(status):
        follower.join(0.5)
    os._exit(abs(os.waitstatus_to_exitcode(status)))


if __name__ == "__main__":
    main(int(sys.argv[1]))
