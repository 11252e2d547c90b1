import json

import pytest

from p4replica.cli.main import main
from p4replica.studies.catalogue import STUDIES
from p4replica.studies.runner import run_study
from p4replica.studies.study import Settings
from p4replica.studies.workers import in_this_process


@pytest.fixture
def conduct(tmp_path):
    """Run a study without worker processes and without drawing."""

    def run(name, **settings):
        return run_study(STUDIES[name], Settings(**settings), in_this_process, tmp_path / "checkpoint.log")

    return run


@pytest.fixture
def study(tmp_path, capsys):
    """Run the command with --json into tmp_path/results, and return its status, document and stderr."""

    def run(*arguments):
        status = main(["study", "--json", "--out", str(tmp_path / "results"), *map(str, arguments)])
        out, err = capsys.readouterr()
        return status, out and json.loads(out), err

    return run
