"""The compiled files that are committed belong to the sources beside them."""

import json
import re
import shutil

import pytest

from bench import router
from p4replica.p4 import build
from p4replica.p4.program import COMPILED, manifest
from tests.dataplane.features import compile as features


def paths_in(*files):
    return [found for file in files for found in re.findall(r"source_info|[\w.-]*/[\w./-]*\.p4", file.read_text())]


def test_the_shipped_program_is_not_stale():
    assert manifest()["source_sha256"] == build.source_hash(), "run `make p4`"


def test_the_test_program_is_not_stale():
    assert json.loads(features.PIPELINE.read_text())["source_sha256"] == features.source_hash(), features.__doc__


def test_the_router_of_the_benchmark_is_not_stale():
    assert json.loads(router.PIPELINE.read_text())["source_sha256"] == router.source_hash(), router.__doc__


def test_the_committed_files_hold_no_source_path():
    assert paths_in(*COMPILED.glob("*.*"), features.PIPELINE, features.P4INFO, router.PIPELINE) == []


@pytest.mark.skipif(not shutil.which(build.COMPILER), reason=f"{build.COMPILER} is not on PATH")
@pytest.mark.slow
def test_a_fresh_build_holds_no_source_path(tmp_path):
    build.compile_program(tmp_path)
    assert {path.name for path in tmp_path.iterdir()} == {path.name for path in COMPILED.glob("*.*")}
    assert paths_in(*tmp_path.iterdir()) == []
