import csv
import json
import os
import shutil
import sys

import pytest

from p4replica.errors import InputError

LINE = "a b\nb c\nc d\nd e\n"


@pytest.fixture
def networks(tmp_path):
    (tmp_path / "networks").mkdir()
    return tmp_path / "networks"


def test_saving_on_a_line(conduct, networks):
    flows = "[{src: a, dst: b, demand: 10}, {src: d, dst: e, demand: 10}]"
    links = "[[a, b, 1], [b, c], [c, d], [d, e]]"
    (networks / "line.yaml").write_text(f"topology: {{links: {links}}}\nflows: {flows}")
    [row] = conduct("real-networks", runs=3, networks=networks).findings.rows
    assert (row["traffic"], row["runs"], row["status"]) == ("own", 1, "optimal")
    # Replicas on b and d: one hop for each flow, and two each way for sync. With one, a flow goes four hops astray.
    assert [row[key].value for key in ("total", "one_replica", "shortest_paths")] == [22, 60, 20]
    assert row["saving_percent"].value == pytest.approx(100 * 38 / 60)


def test_edited_file_is_not_resumed(conduct, networks):
    for text, links in [(LINE, 4), (LINE + "e a\n", 5)]:
        (networks / "net.edges").write_text(text)
        [row] = conduct("real-networks", runs=2, networks=networks).findings.rows
        assert (row["links"], row["runs"], row["traffic"]) == (links, 2, "uniform")


def test_unreadable_files_are_reported(conduct, networks):
    (networks / "broken.gml").write_text("graph [ node [")
    (networks / "picture.png").write_bytes(b"\x89PNG\r\n\x1a\n\x00\x00")
    (networks / "dangling.gml").symlink_to("nowhere")
    os.mkfifo(networks / "pipe.edges")
    with pytest.raises(InputError, match="no readable network"):
        conduct("real-networks", runs=1, networks=networks)
    (networks / "good.edges").write_text(LINE)
    (networks / "good.txt").write_text(LINE)
    findings = conduct("real-networks", runs=1, networks=networks).findings
    assert [row["source"] for row in findings.rows] == ["good.edges"]
    for name, remark in zip(("broken", "dangling", "picture", "pipe"), findings.remarks[1:], strict=True):
        assert name in remark


def test_names_stay_text(study, networks, tmp_path):
    names = ["$\\nonsense{$", "<script>alert(1)", "=1+1", "[bold]東京", "caf\udce9\x1b[2J"]
    for name in names:
        (networks / f"{name}.edges").write_text(LINE)
    (networks / "<img src=x>.gml").write_text("graph [")
    status, document, _ = study("real-networks", "--networks", networks, "--runs", 1, "--workers", 1)
    assert status == 0
    assert [row["network"] for row in document["rows"]] == [*names[:4], "caf\\udce9\\x1b[2J"]
    for file in ("real-networks.csv", "real-networks-runs.csv"):
        with open(tmp_path / "results" / file, encoding="utf-8", newline="") as table:
            row = list(csv.DictReader(table))[2]
        assert (row["network"], row["source"]) == ("'=1+1", "'=1+1.edges")
    page = (tmp_path / "results/index.html").read_text(encoding="utf-8")
    assert "&lt;script&gt;" in page and "&lt;img src=x" in page
    assert "<script" not in page and "<img src=x" not in page


def test_without_a_folder_the_zoo_is_used(conduct):
    pytest.importorskip("topohub")
    findings = conduct("real-networks", runs=1, max_switches=11).findings
    assert ("topozoo/Abilene", 11, 14) in [(row["source"], row["switches"], row["links"]) for row in findings.rows]
    assert "Topology Zoo" in findings.method


def test_without_any_networks_both_ways_are_named(study, monkeypatch):
    monkeypatch.setitem(sys.modules, "topohub", None)
    status, _, errors = study("real-networks")
    assert status == 1
    assert "--networks DIR" in errors and "pip install topohub" in errors


def test_reference_optima(conduct, networks, shared):
    figures = json.loads((shared / "networks/figures.json").read_text())
    expected = {name: known["total"] for name, known in figures.items() if "total" in known and "flows" not in known}
    for name in expected:
        shutil.copy(shared / f"networks/{name}.gml", networks)
    outcome = conduct("real-networks", runs=2, networks=networks, traffic="all-pairs", max_replicas=2, sync_rate=1)
    assert {row["network"]: row["total"].value for row in outcome.findings.rows} == expected
