"""Where tasks run: in this process, on the machine's cores, or on a Dask cluster."""

import logging
import multiprocessing
import os
import signal
import threading
from collections.abc import Callable, Generator, Iterator, Mapping
from concurrent.futures import CancelledError, ProcessPoolExecutor, as_completed
from concurrent.futures.process import BrokenProcessPool
from contextlib import contextmanager, suppress
from functools import partial
from multiprocessing.connection import Connection
from typing import Any

from p4replica.errors import InputError, P4ReplicaError, RunError
from p4replica.studies.checkpoint import code_fingerprint
from p4replica.studies.means import Record
from p4replica.studies.study import Task

Finished = Generator[tuple[str, list[Record]], None, None]
Workers = Callable[[Mapping[str, Task]], Finished]
"""Takes tasks by key, and yields each key with its records as it finishes. Closing the generator ends the work."""

_WORKER_ENVIRONMENT = {
    # The workers already fill the cores.
    "OPENBLAS_NUM_THREADS": "1",
    "OMP_NUM_THREADS": "1",
    # Or a file in the user's folder could stand in for a module that a worker imports.
    "PYTHONSAFEPATH": "1",
}
_RESUME = "the same command goes on from here"
_CONNECT_SECONDS = 10


def usable_cores() -> int:
    """Count the cores that this process may run on, which can be fewer than the machine has."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def in_this_process(tasks: Mapping[str, Task]) -> Finished:
    """Run the tasks one after another, and yield each key with its records."""
    for key, task in tasks.items():
        yield key, task.function(*task.arguments)


def in_processes(count: int, tasks: Mapping[str, Task]) -> Finished:
    """Run the tasks in `count` worker processes, and yield each key with its records as it finishes."""
    context = multiprocessing.get_context("spawn")
    theirs, lifeline = context.Pipe(duplex=False)
    pool = ProcessPoolExecutor(count, context, _die_with, (theirs,))
    try:
        with _inherited_by_workers():
            keys = {pool.submit(task.function, *task.arguments): key for key, task in tasks.items()}
        for future in as_completed(keys):
            yield keys[future], future.result()
    except BrokenProcessPool:
        raise RunError(f"a worker process died, perhaps for lack of memory (see --workers); {_RESUME}") from None
    finally:
        lifeline.close()
        pool.shutdown()
        theirs.close()


def _die_with(lifeline: Connection) -> None:
    """End this worker, even in the middle of a task, when the study closes its end of the pipe or is killed."""

    def wait() -> None:
        with suppress(EOFError):
            lifeline.recv()
        os._exit(0)

    threading.Thread(target=wait, daemon=True).start()


@contextmanager
def _inherited_by_workers() -> Iterator[None]:
    """Workers never see Ctrl-C, not even while they start: it is for the study to act on."""
    added = _WORKER_ENVIRONMENT.keys() - os.environ.keys()
    os.environ.update({name: _WORKER_ENVIRONMENT[name] for name in added})
    mask = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
    try:
        yield
    finally:
        for name in added:
            del os.environ[name]
        signal.pthread_sigmask(signal.SIG_SETMASK, mask)


@contextmanager
def dask_cluster(address: str) -> Iterator[Workers]:
    """Connect to the Dask scheduler at this address, and give workers that run tasks on its cluster."""
    try:
        from distributed import Client
    except ImportError:
        raise InputError('--scheduler needs Dask: pip install "dask[distributed]"') from None
    # It logs a traceback for a lost scheduler, which reaches us as an error as well.
    logging.getLogger("distributed.client").setLevel(logging.CRITICAL)
    try:
        client = Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except ValueError as error:
        raise InputError(f"--scheduler {address}: expected an address such as tcp://HOST:8786 ({error})") from None
    except OSError:
        raise RunError(f"--scheduler {address}: no Dask scheduler answers there") from None
    with client:
        if not client.nthreads():
            logging.getLogger(__name__).warning("the cluster at %s has no workers yet; waiting for some", address)
        yield partial(_on_cluster, client)


def _on_cluster(client: Any, tasks: Mapping[str, Task]) -> Finished:
    import distributed

    keys = {}
    try:
        futures = client.map(partial(_on_dask_worker, code_fingerprint()), list(tasks.values()), pure=False)
        keys = dict(zip(futures, tasks, strict=True))
        for future in distributed.as_completed(futures, loop=client.loop):
            yield keys[future], future.result()
    except P4ReplicaError:
        raise
    # Dask passes on whatever went wrong on a scheduler or a worker, under the class that it had there.
    except (Exception, CancelledError) as error:
        cause = f"{type(error).__name__}: {' '.join(str(error).split())}"
        raise RunError(f"the cluster failed ({cause}); its machines all need p4replica; {_RESUME}") from None
    finally:
        for future in keys:
            future.release()


def _on_dask_worker(fingerprint: str, task: Task) -> list[Record]:
    if fingerprint != code_fingerprint():
        raise RunError("a Dask worker has another version of p4replica, NumPy or networkx than this machine")
    return task.function(*task.arguments)
