import json

import pytest

from p4replica.api import plan
from p4replica.studies import schemes
from p4replica.studies.means import where


def test_the_study_agrees_with_plan(conduct, tmp_path, monkeypatch):
    monkeypatch.setattr(schemes, "TARGETS", (0.001, 0.5))
    far = {"links": [{"ends": [a, b], "delay": "50ms"} for a, b in zip("abcde", "bcdef", strict=True)]}
    (tmp_path / "far.json").write_text(json.dumps({"topology": far}))
    rows = conduct("schemes", runs=1, max_switches=16, networks=tmp_path).findings.rows
    tight, loose = where(rows, networks="grid")
    assert tight["mesh_percent"].value == tight["tree_percent"].value == pytest.approx(100)
    for scheme in schemes.SCHEMES:
        best = plan("manhattan4", staleness=0.5, scheme=scheme, max_replicas=32, seed=1_000_000, solver="search")
        assert loose[f"{scheme}_percent"].value == pytest.approx(100 * best.value / 64)
    replicas = [row["mesh_replicas"].value for row in where(rows, networks="real")]
    assert replicas[0] == 1 < replicas[-1]
