import csv
import re

import pytest

from p4replica.cli.main import main
from p4replica.errors import RunError
from p4replica.studies import switch_runs
from p4replica.studies.catalogue import STUDIES


def sections(folder):
    return re.findall(r'<section id="(.*?)"', (folder / "index.html").read_text(encoding="utf-8"))


@pytest.mark.slow
def test_all_on_a_machine_that_cannot_emulate(study, monkeypatch, tmp_path):
    def refuse():
        raise RunError("no namespaces here")

    monkeypatch.setattr(switch_runs, "check_machine", refuse)
    (tmp_path / "line.edges").write_text("a b\nb c\nc d\n")
    status, document, errors = study("all", "--runs", 1, "--max-switches", 9, "--networks", tmp_path, "--workers", 1)
    assert status == 0
    assert "skipping emulated: no namespaces here" in errors
    names, results = [name for name, one in STUDIES.items() if not one.emulates], tmp_path / "results"
    assert list(dict.fromkeys(row["study"] for row in document["rows"])) == sections(results) == names
    for name in names:
        assert (results / f"{name}.png").read_bytes().startswith(b"\x89PNG")
        assert (results / f"{name}.pdf").read_bytes().startswith(b"%PDF")
    links = re.findall(r'(?:src|href)="(.{5})', (results / "index.html").read_text(encoding="utf-8"))
    assert [link for link in links if not link.startswith("#")] == ["data:"] * len(names)
    assert study("emulated")[0] == 1


def test_json_is_the_csv_and_the_page_keeps_earlier_studies(study, tmp_path, capsys):
    results = tmp_path / "results"
    (tmp_path / "[bold]pair.edges").write_text("a b\n")
    assert main(["study", "real-networks", "--networks", str(tmp_path), "--workers", "1", "--out", str(results)]) == 0
    assert re.search(r"\[bold\]pair +2 +uniform +1 +0", capsys.readouterr().out)
    status, document, _ = study("sync-rate", "--runs", 2, "--workers", 1)
    assert status == 0
    with open(results / "sync-rate.csv", newline="") as table:
        assert document["rows"] == [{key: float(cell) for key, cell in row.items()} for row in csv.DictReader(table)]
    assert {"sync_rate", "total", "total_ci95", "replicas"} <= document["rows"][0].keys()
    assert sections(results) == ["sync-rate", "real-networks"]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("sync", "sync-rate"),
        ("sync-rate --runs 0", "--runs: expected a whole number"),
        ("sync-rate --runs 1000001", "--runs: at most"),
        ("sync-rate --max-replicas 2", "--max-replicas does not apply to sync-rate; it is for real-networks"),
        ("approximation --max-switches 8", "smallest network"),
        ("emulated --scheduler 127.0.0.1:1", "--scheduler does not apply"),
        ("all --networks absent", "--networks absent: cannot list"),
        ("sync-rate --out /dev/null/results", "cannot use this folder"),
    ],
)
def test_bad_flags_are_refused_before_any_work(study, tmp_path, arguments, message):
    status, document, errors = study(*arguments.split())
    assert (status, document) == (2, "")
    assert message in errors
    assert not (tmp_path / "results").exists()


def test_users_own_page_is_not_overwritten(study, tmp_path):
    (tmp_path / "index.html").write_text("mine")
    status, _, errors = study("sync-rate", "--out", tmp_path)
    assert status == 2
    assert "would be overwritten" in errors
    assert (tmp_path / "index.html").read_text() == "mine"
