import pytest

from p4replica.studies import checkpoint
from p4replica.studies.runner import run_study
from p4replica.studies.study import Settings, Study, Task


def third(seed, sync_rate):
    return [{"seed": seed, "value": seed / 3 + sync_rate, "problems": "lost frames" if sync_rate > 9 else ""}]


THIRDS = Study("thirds", "", lambda s, perform: perform(Task(third, (seed, s.sync_rate)) for seed in s.seeds), 1)


@pytest.fixture
def run(tmp_path):
    """Returns the records, and how many tasks were performed for them. Tasks finish in reverse."""

    def run(stop_after=None, fresh=False, **settings):
        performed = []

        def workers(tasks):
            for key, task in reversed(tasks.items()):
                if len(performed) == stop_after:
                    raise KeyboardInterrupt
                performed.append(key)
                yield key, task.function(*task.arguments)

        return run_study(THIRDS, Settings(**settings), workers, tmp_path / "log", fresh=fresh).records, len(performed)

    return run


def test_records_come_in_the_order_of_the_tasks(run):
    records, _ = run(runs=3, seed=2)
    assert [record["seed"] for record in records] == [2_000_000, 2_000_001, 2_000_002]


def test_interrupted_study_goes_on_to_the_same_result(run):
    with pytest.raises(KeyboardInterrupt):
        run(runs=5, stop_after=2)
    resumed, performed = run(runs=5)
    assert performed == 3
    assert run(runs=5, fresh=True) == (resumed, 5)


@pytest.mark.parametrize(("change", "performed"), [({"runs": 6}, 2), ({"seed": 2}, 4), ({"sync_rate": 1}, 4)])
def test_only_the_same_runs_are_reused(run, change, performed):
    run(runs=4)
    assert run(**{"runs": 4, **change})[1] == performed
    assert run(runs=4)[1] == 0


def test_edited_code_reuses_nothing(run, monkeypatch, tmp_path):
    monkeypatch.setattr(checkpoint, "_PACKAGE", tmp_path)
    monkeypatch.setattr(checkpoint, "code_fingerprint", checkpoint.code_fingerprint.__wrapped__)
    (tmp_path / "solver.py").write_text("MOVES = 1000")
    assert [run(runs=2)[1] for _ in range(2)] == [2, 0]
    (tmp_path / "solver.py").write_text("MOVES = 2000")
    assert run(runs=2)[1] == 2


@pytest.mark.parametrize(
    "damage",
    [
        lambda line: line[:-9],
        lambda line: line.replace(b":333", b":444"),
        lambda line: b"\xff\x00\x00[",
        lambda _: b"1",
    ],
    ids=["cut", "digits", "binary", "number"],
)
def test_damaged_line_costs_only_its_task(run, tmp_path, caplog, damage):
    records, _ = run(runs=3)
    *kept, last = (tmp_path / "log").read_bytes().split(b"\n")
    (tmp_path / "log").write_bytes(b"\n".join([*kept, damage(last)]))
    assert run(runs=3) == (records, 1)
    assert "damaged" in caplog.text
    assert run(runs=3) == (records, 0)


def test_run_with_problems_is_tried_again(run):
    assert [run(runs=2, sync_rate=10)[1] for _ in range(2)] == [2, 2]
