import pytest

import p4replica


def test_logs_are_kept_where_asked_even_by_a_quiet_caller(switch_target, tmp_path, capfd):
    folder = tmp_path / "new/logs"
    folder.mkdir(parents=True)
    for name in ("s1.log", "controller.log", "notes.txt"):
        (folder / name).write_text("earlier")
    assert p4replica.emulate("line2", target=switch_target, duration=0.2, logs=folder).ok
    logs = {path.name: path.read_text() for path in folder.iterdir()}
    assert logs.keys() == {"s1.log", "s2.log", "controller.log", "notes.txt"}
    assert [name for name, text in logs.items() if "earlier" in text] == ["notes.txt"]
    assert "plan 1 installed" in logs["controller.log"]
    # Not every build of BMv2 flushes the line that names its socket.
    assert {"bmv2": "s2-eth1", "embedded": "s2.sock"}[switch_target] in logs["s2.log"]
    assert capfd.readouterr().err == ""


def test_a_run_that_fails_keeps_its_logs_and_says_where(measure, can_emulate, tmp_path, monkeypatch):
    monkeypatch.setenv("TMPDIR", str(tmp_path))
    run = measure("line2", "--target", "embedded", "--duration", 0.2, "--fault", "remove-rule", status=1)
    (kept,) = tmp_path.iterdir()
    assert f"the logs are in {kept}\n" in run["stderr"]
    assert {path.name for path in kept.iterdir()} == {"s1.log", "s2.log", "controller.log"}
    assert "removed the route" in (kept / "controller.log").read_text()


@pytest.mark.parametrize("flag", ["logs", "pcap"])
def test_a_file_is_no_folder(can_emulate, tmp_path, flag):
    (tmp_path / "file").write_text("mine")
    with pytest.raises(p4replica.InputError, match=f"--{flag} .*file: cannot use this folder: it is a file"):
        p4replica.emulate("line2", **{flag: tmp_path / "file"})
    assert (tmp_path / "file").read_text() == "mine"
