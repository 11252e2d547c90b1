"""Captures and the dissector, as tshark reads them."""

import os
import shutil
import struct
import subprocess
from collections import Counter

import pytest

import p4replica
from p4replica.controller.core.io.messages import Request
from p4replica.controller.runtime.frames import request_frame
from p4replica.emulation.capture.dissector import DISSECTOR_FILE, dissector
from p4replica.p4.program import constant, pack
from p4replica.p4.route import pack_route


@pytest.fixture
def tshark():
    """The values of some fields for each frame of a file, with the dissector that lies beside it."""
    if not shutil.which("tshark"):
        (pytest.fail if os.environ.get("CI") else pytest.skip)("tshark is not installed")

    def read(path, *fields):
        command = ["tshark", "-n", "-X", f"lua_script:{path.with_name(DISSECTOR_FILE)}", "-r", path, "-T", "fields"]
        done = subprocess.run([*command, *(f"-e{field}" for field in fields)], capture_output=True, text=True)
        assert done.returncode == 0 and "Lua" not in done.stderr, done.stderr
        return [tuple(line.split("\t")) for line in done.stdout.splitlines()]

    return read


def test_captures_hold_every_frame_that_was_counted(switch_target, tshark, tmp_path):
    links = [["s1", "s2"], {"ends": ["s2", "s3"], "delay": "5ms"}]
    scenario = {"topology": {"links": links}, "flows": [{"src": "s1", "dst": "s3"}, {"src": "s3", "dst": "s2"}]}
    run = p4replica.emulate(scenario, target=switch_target, place={"count": ["s2", "s3"]}, duration=1, pcap=tmp_path)
    assert run.ok
    assert {path.stem for path in tmp_path.glob("*.pcap")} == {"s1-s2", "s2-s3", "h1", "h2", "h3"}
    assert (tmp_path / "h1.pcap").read_bytes()[:4] == b"\xd4\xc3\xb2\xa1"
    assert Counter(tshark(tmp_path / "h3.pcap", "ip.src", "ip.dst")) == {
        ("10.0.0.1", "10.0.0.3"): 20,
        ("10.0.0.3", "10.0.0.2"): 20,
    }
    fields = "p4replica.kind", "p4replica.step", "ip.dst", "p4replica.control.op", "p4replica.cell", "_ws.expert"
    frames = tshark(tmp_path / "s2-s3.pcap", *fields)
    assert Counter(frame[1:3] for frame in frames if frame[0] == "data") == {
        ("port 1", "10.0.0.3"): 20,
        (("state 0," if run.plan.flows[1].via == ("s2",) else "") + "port 1", "10.0.0.2"): 20,
    }
    sync = [frame for frame in frames if frame[0] == "sync"]
    assert len(sync) > run.frames.sync == 20
    assert {frame[1] for frame in sync} == {"state 0"}
    assert sum(int(frame[4] or 0) for frame in sync[-2:]) == 40
    probes = {frame[3] for frame in frames if frame[0] == "control"}
    assert str(constant("OP_HELLO")) in probes <= {str(constant("OP_HELLO")), str(constant("OP_PROBE"))}
    assert {frame[5] for frame in frames} == {""}


def test_the_dissector_reads_long_routes_sums_register_ops_and_frames_that_are_cut_short(tshark, tmp_path):
    steps = [constant("FIRST_STATE_STEP") + 3, 0, *range(1, 60)]
    sync = pack("ethernet", ethertype=constant("ETHERTYPE_SYNC")) + pack_route(steps, version=9, node=4097)
    frames = [
        sync + pack("value", piece=300, writer=2**63 + 4, cells=7 | 2**63 << 64),
        request_frame(Request("OP_READ_LANE", 2, 5), 77),
        sync[:-1],
        sync + pack("value", has_sum=1, piece=3, cells=2) + pack("sum", tree=8, silence=2**40, cells=5 | 6 << 128),
    ]
    records = b"".join(struct.pack("<IIII", 0, 0, len(frame), len(frame)) + frame for frame in frames)
    (tmp_path / "made.pcap").write_bytes(struct.pack("<IHHiIII", 0xA1B2C3D4, 2, 4, 0, 0, 2048, 1) + records)
    (tmp_path / DISSECTOR_FILE).write_text(dissector())
    names = "step", "route.version", "route.node", "value.piece", "value.writer", "cell", "control.tag", "short"
    long, op, short, _ = tshark(tmp_path / "made.pcap", *(f"p4replica.{name}" for name in names))
    route = ",".join(["state 3", *(f"port {port}" for port in range(60))])
    assert long == (route, "9", "4097", "300", str(2**63 + 4), f"7,{2**63}", "", "")
    assert op == ("", "", "", "5", "0", "", "77", "")
    assert short[-1]
    names = "value.piece", "cell", "sum.tree", "sum.silence", "sum_cell", "short"
    plain, *_, summed = tshark(tmp_path / "made.pcap", *(f"p4replica.{name}" for name in names))
    assert (plain[2:], summed) == (("", "", "", ""), ("3", "2", "8", str(2**40), "5,6", ""))
