"""What cannot run is refused in one line, before any network starts."""

import json
import os
import sys

import pytest

import p4replica
from p4replica.api import plan
from p4replica.cli.main import main
from p4replica.emulation.measure import experiment
from p4replica.emulation.measure.experiment import prepare
from p4replica.emulation.network.bmv2_version import release_of
from p4replica.emulation.sandbox import requirements


@pytest.fixture
def refused(capsys, monkeypatch):
    for module in ("p4replica.emulation.measure.launch", "p4replica.cli.emulate"):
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
        ("manhattan6 --min-replicas 33 --max-replicas 36", "at least 33 replicas, and switches can run 32"),
    ],
)
def test_bad_usage(refused, can_emulate, arguments, message):
    assert message in refused("emulate", *arguments.split())


def test_too_many_states(refused, write_scenario):
    scenario = write_scenario(topology="ring4", states={f"n{number}": {} for number in range(17)})
    assert "17 states, and a switch holds 16" in refused("emulate", scenario)


def test_too_little_memory(refused, monkeypatch):
    monkeypatch.setattr(requirements, "free_megabytes", lambda: 100)
    assert "100 MB are free" in refused("emulate", "manhattan4")


def test_auto_takes_the_embedded_switch_where_bmv2_would_not_fit(monkeypatch, can_emulate, caplog):
    monkeypatch.setattr(requirements, "free_megabytes", lambda: 1000)
    monkeypatch.setattr(experiment, "choose_target", lambda name: "bmv2" if name == "auto" else name)
    plan = p4replica.plan("manhattan4")
    assert experiment.prepare(plan, "auto").target == "embedded"
    assert "too little free memory" in caplog.text
    with pytest.raises(p4replica.InputError, match="need 1120 MB, and 1000 MB are free"):
        experiment.prepare(plan, "bmv2")


def test_a_missing_program_is_named_with_its_package(refused, monkeypatch, capsys):
    find = requirements.find
    for module in ("p4replica.cli.doctor", "p4replica.emulation.sandbox.requirements"):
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
    monkeypatch.setattr(
        requirements, "unshare_command", lambda: [sys.executable, "-c", "exit('Operation not permitted')"]
    )
    assert (
        "(Operation not permitted): this system does not allow user namespaces, so run the command with sudo"
        in refused("emulate", "ring4", status=1)
    )


def test_doctor_passes_a_ready_machine(can_emulate, capsys):
    assert main(["doctor"]) == 0
    assert "Ready to emulate" in capsys.readouterr().out


@pytest.fixture
def bmv2_saying(monkeypatch, tmp_path):
    """Put a BMv2 on PATH that only tells its version, and a dpkg that lists it, or another file, in a package."""

    def install(version, package="", packaged="simple_switch_grpc"):
        scripts = {
            "simple_switch_grpc": f"echo {version}",
            "dpkg-query": f'case "$1" in --listfiles) echo {tmp_path / packaged};; *) printf "{package}";; esac',
        }
        for name, script in scripts.items():
            (tmp_path / name).write_text(f"#!/bin/sh\n{script}\n")
            (tmp_path / name).chmod(0o755)
        monkeypatch.setenv("PATH", f"{tmp_path}{os.pathsep}{os.environ['PATH']}")
        return str(tmp_path / "simple_switch_grpc")

    return install


@pytest.mark.parametrize(
    ("said", "new_enough"),
    [
        (["1.14.0-e121539d"], False),
        (["1.9.3-unknown"], False),
        (["1.15.0-unknown", "1.15.0-2"], False),
        (["1.15.0-unknown", "1.15.0-3"], True),
        (["1.15.0-unknown", "1.15.0-10"], True),
        (["1.15.0-5f1c590c"], None),
        (["1.15.0-5f1c590c", "1.15.0-2", "another_file"], None),
        (["1.15.1"], True),
        (["2.0.0-unknown"], True),
        (["nonsense"], None),
    ],
)
def test_which_releases_are_new_enough(bmv2_saying, said, new_enough):
    assert release_of(bmv2_saying(*said)).new_enough is new_enough


def test_an_old_release_is_refused_by_emulate_and_by_doctor(refused, can_emulate, bmv2_saying, capsys):
    bmv2_saying("1.15.0-unknown", "1.15.0-2")
    for flags in (), ("--cli",):
        assert "BMv2 package 1.15.0-2 is too old" in refused("emulate", "ring4", *flags, status=1)
    assert prepare(plan("ring4"), "embedded").target == "embedded"
    assert main(["doctor"]) == 1
    assert "package 1.15.0-3" in capsys.readouterr().out


def test_a_release_of_unknown_age_runs_with_a_warning(can_emulate, bmv2_saying, caplog):
    bmv2_saying("1.15.0-5f1c590c")
    assert prepare(plan("ring4"), "auto").target == "bmv2"
    assert "BMv2 1.15.0-5f1c590c may be too old" in caplog.text
