import os
import signal
import socket
import subprocess
import sys
import time
from contextlib import closing
from functools import partial
from pathlib import Path

import pytest

from p4replica.errors import InputError, RunError
from p4replica.studies import workers
from p4replica.studies.catalogue import STUDIES
from p4replica.studies.runner import run_study
from p4replica.studies.study import Settings, Task
from p4replica.studies.workers import dask_cluster, in_processes, in_this_process


def records(name, where, tmp_path, **settings):
    return run_study(STUDIES[name], Settings(**settings), where, tmp_path / "log", fresh=True).records


def test_worker_count_changes_nothing(tmp_path):
    run = partial(records, "approximation", tmp_path=tmp_path, runs=2, max_switches=9)
    assert run(partial(in_processes, 2)) == run(in_this_process)


def test_dead_worker_is_an_error():
    with pytest.raises(RunError, match="a worker process died"):
        list(in_processes(1, {"dies": Task(os._exit, (1,))}))


def test_closing_ends_a_worker_in_the_middle_of_its_task():
    with closing(in_processes(1, {"pid": Task(os.getpid, ()), "endless": Task(time.sleep, (3600,))})) as finished:
        _, pid = next(finished)
        assert Path(f"/proc/{pid}").exists()
    assert not Path(f"/proc/{pid}").exists()


@pytest.mark.parametrize("ending", ["ctrl-c", "kill"])
@pytest.mark.slow
def test_workers_end_with_the_command_in_a_folder_of_the_users_modules(tmp_path, ending):
    (tmp_path / "p4").mkdir()
    for name in ("controller.py", "p4/__init__.py", "numpy.py"):
        (tmp_path / name).write_text("raise SystemExit('imported from the current folder')")
    command = [Path(sys.executable).with_name("p4replica"), "study", "sync-rate", "--runs", "5000", "--workers", "1"]
    checkpoint = tmp_path / "results/checkpoints/sync-rate.log"
    process = subprocess.Popen(
        command,
        cwd=tmp_path,
        stderr=subprocess.PIPE,
        text=True,
        start_new_session=True,
        # A shell ignores SIGINT in what it starts in the background.
        preexec_fn=partial(signal.signal, signal.SIGINT, signal.SIG_DFL),
    )
    try:
        while not checkpoint.exists() and process.poll() is None:
            time.sleep(0.02)
        os.killpg(process.pid, signal.SIGINT) if ending == "ctrl-c" else process.kill()
        # Workers hold stderr too, so it ends only when they all have.
        _, errors = process.communicate(timeout=60)
    finally:
        process.kill()
    assert checkpoint.exists()
    assert "Traceback" not in errors
    if ending == "ctrl-c":
        assert process.returncode == 130
        assert "goes on from here" in errors


@pytest.fixture(scope="module")
def scheduler():
    distributed = pytest.importorskip("distributed")
    local = {"host": "127.0.0.1", "protocol": "tcp://", "dashboard_address": None, "processes": False}
    quiet = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
    with distributed.LocalCluster(n_workers=2, threads_per_worker=1, scheduler_kwargs=quiet, **local) as cluster:
        yield cluster.scheduler_address


def test_cluster_gives_the_same_records(scheduler, tmp_path):
    (networks := tmp_path / "networks").mkdir()
    (networks / "ring.edges").write_text("a b\nb c\nc d\nd e\ne a\n")
    with dask_cluster(scheduler) as cluster:
        for name in ("sync-rate", "real-networks"):
            run = partial(records, name, tmp_path=tmp_path, runs=3, networks=networks)
            assert run(cluster) == run(in_this_process)


def test_cluster_with_other_code_is_refused(scheduler, monkeypatch):
    monkeypatch.setattr(workers, "code_fingerprint", iter(["the study's", "the worker's"]).__next__)
    with dask_cluster(scheduler) as cluster, pytest.raises(RunError, match="another version of p4replica"):
        list(cluster({"any": Task(list, ())}))


def test_failure_on_the_cluster_is_a_message(scheduler):
    with dask_cluster(scheduler) as cluster, pytest.raises(RunError, match="No module named 'absent'"):
        list(cluster({"import": Task(__import__, ("absent",))}))


def test_wrong_scheduler_address_is_a_message(monkeypatch):
    pytest.importorskip("distributed")
    monkeypatch.setattr(workers, "_CONNECT_SECONDS", 0.2)
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        with pytest.raises(RunError, match="no Dask scheduler"), dask_cluster(f"127.0.0.1:{deaf.getsockname()[1]}"):
            pass
    with pytest.raises(InputError, match="expected an address"), dask_cluster("127.0.0.1:port"):
        pass


def test_missing_dask_names_its_package(monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    with pytest.raises(InputError, match=r"dask\[distributed\]"), dask_cluster("127.0.0.1:1"):
        pass
