"""What cannot run is refused in one line, before any network starts."""

import json
import os
import sys

import pytest

from p4replica.cli.main import main
from p4replica.emulation import machine


@pytest.fixture
def refused(capsys, monkeypatch):
    for module in ("p4replica.emulation.launch", "p4replica.cli.emulate"):
        monkeypatch.setattr(f"{module}.run_in_sandbox", lambda *_, **__: pytest.fail("a network was started"))

    def run(*arguments, status=2):
        assert main(list(map(str, arguments))) == status
        out, err = capsys.readouterr()
        assert out == ""
        (line,) = [line for line in err.splitlines() if line != "planning"]
        return line

    return run


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("manhatan4", "did you mean"),
        ("", "give a SCENARIO"),
        ("ring4 --duration 0", "--duration"),
        ("ring4 --duration 1e9", "--duration"),
        ("ring4 --unit-rate nan", "--unit-rate"),
        ("ring4 --target tofino", "--target"),
        ("ring4 --frobnicate", "--frobnicate"),
        ("ring4 --http 8080", "--http needs --cli"),
        ("ring4 --cli --json", "--json"),
        ("ring4 --cli --drift 7", "--drift"),
        ("ring4 --script nowhere.mn", "nowhere.mn: no such file"),
        ("ring4 --plan plan.json", "does not go with SCENARIO"),
        ("manhattan100", "too large to emulate"),
        ("line140 --max-replicas 1", "the route header holds 127"),
        ("manhattan6 --place count=" + ",".join(f"s{n}" for n in range(1, 34)), "33 replicas"),
    ],
)
def test_bad_usage(refused, can_emulate, arguments, message):
    assert message in refused("emulate", *arguments.split())


def test_too_many_states(refused, write_scenario):
    scenario = write_scenario(topology="ring4", states={f"n{number}": {} for number in range(17)})
    assert "17 states, and a switch holds 16" in refused("emulate", scenario)


def test_too_little_memory(refused, monkeypatch):
    monkeypatch.setattr(machine, "_free_megabytes", lambda: 100)
    assert "100 MB are free" in refused("emulate", "manhattan4")


def test_a_missing_program_is_named_with_its_package(refused, monkeypatch, capsys):
    find = machine.find
    for module in ("p4replica.cli.doctor", "p4replica.emulation.machine"):
        monkeypatch.setattr(f"{module}.find", lambda program: None if program == "mnexec" else find(program))
    assert "mnexec; on Debian or Ubuntu:" in refused("emulate", "ring4", status=1)
    assert main(["doctor", "--json"]) == 1
    checks = {check["name"]: check for check in json.loads(capsys.readouterr().out)["checks"]}
    assert checks["mnexec"]["detail"].endswith("--no-install-recommends mininet")
    assert checks["P4 program"]["ok"]


def test_bmv2_is_refused_where_it_is_absent(refused, monkeypatch, tmp_path):
    monkeypatch.setenv("PATH", str(tmp_path))
    assert "--target embedded" in refused("emulate", "ring4", "--target", "bmv2", status=1)


def test_forbidden_user_namespaces_name_sudo(refused, can_emulate, monkeypatch):
    monkeypatch.setattr(os, "geteuid", lambda: 1000)
    monkeypatch.setattr(machine, "unshare_command", lambda: [sys.executable, "-c", "exit('Operation not permitted')"])
    assert (
        "(Operation not permitted): this system does not allow user namespaces, so run the command with sudo"
        in refused("emulate", "ring4", status=1)
    )


def test_doctor_passes_a_ready_machine(can_emulate, capsys):
    assert main(["doctor"]) == 0
    assert "Ready to emulate" in capsys.readouterr().out
