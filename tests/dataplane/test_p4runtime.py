"""What a controller sees of a switch, refusals included, is the same on each target."""

import subprocess
import sys

import pytest

from tests.dataplane.client import DELETE, INSERT, MODIFY, PATIENCE, group, outcome, p4, session
from tests.dataplane.features.frames import FEATURES, feature_frame, result_of
from tests.dataplane.rig import CPU, DEVICE_ID
from tests.dataplane.shipped import (
    COUNTER,
    DESTINATION,
    HOST,
    LINK,
    OTHER_LINK,
    PROGRAM,
    UNKNOWN,
    VERSION,
    host_frame,
    request,
    route,
    sync_frame,
    visit,
)

ALL_TABLES = p4.Entity(table_entry={})
DEFAULT = {"is_default_action": True}


def port_entry(port, action="from_link", **fields):
    return PROGRAM.entry("ports", {"port": port}, action, fields)


def altered(entity, change):
    change(entity.table_entry)
    return entity


def test_before_a_pipeline_there_is_nothing_to_read_write_or_forward(own_rig):
    client = own_rig.client
    assert client.version.p4runtime_api_version == "1.3.0"
    assert outcome(client.config, "COOKIE_ONLY") == "FAILED_PRECONDITION"
    assert outcome(client.read, ALL_TABLES) == "FAILED_PRECONDITION"
    assert outcome(client.write, INSERT, port_entry(1)) == "FAILED_PRECONDITION"
    assert own_rig.exchange(CPU, request("READ_TOTAL")) == {}
    client.load(PROGRAM)
    assert list(own_rig.exchange(CPU, request("READ_TOTAL"))) == [CPU]


def test_the_pipeline_comes_back_with_its_cookie(rig):
    rig.load(PROGRAM, cookie={"cookie": 2**63 + 5})
    stranger = rig.connect()
    assert stranger.config("COOKIE_ONLY") == p4.ForwardingPipelineConfig(cookie={"cookie": 2**63 + 5})
    parts = {
        kind: {field.name for field, _ in stranger.config(kind).ListFields()}
        for kind in ("P4INFO_AND_COOKIE", "DEVICE_CONFIG_AND_COOKIE")
    }
    assert list(parts.values()) == [{"p4info", "cookie"}, {"p4_device_config", "cookie"}]
    whole = stranger.config("ALL")
    assert (whole.p4info, whole.p4_device_config) == (PROGRAM.p4info, PROGRAM.pipeline)
    rig.load(PROGRAM)
    assert not stranger.config("COOKIE_ONLY").HasField("cookie")


def test_a_new_pipeline_starts_empty_and_a_verified_one_changes_nothing(switch):
    switch.ask(request("SET_WRITER", lane=1, writer=4))
    switch.ask(request("WRITE_LANE", lane=1, writer=4, cells=3))
    switch.client.load(FEATURES, "VERIFY")
    assert outcome(switch.client.load, FEATURES, "UNSPECIFIED") == "INVALID_ARGUMENT"
    assert switch.total(0) == 3
    switch.rig.load(PROGRAM)
    assert (switch.client.read(ALL_TABLES), switch.total(0)) == ([], 0)


def test_a_saved_pipeline_takes_entries_and_runs_once_it_is_committed(rig):
    rig.load(PROGRAM)
    rig.client.load(FEATURES, "VERIFY_AND_SAVE")
    assert rig.exchange(HOST, feature_frame(9)) == {}
    rig.client.load(FEATURES, "COMMIT")
    assert list(rig.exchange(HOST, feature_frame(9))) == [1]


def test_a_batch_goes_on_past_the_updates_that_fail(switch):
    client = switch.client
    assert client.verdicts(INSERT, port_entry(20), port_entry(HOST), port_entry(21)) == ["OK", "ALREADY_EXISTS", "OK"]
    assert client.verdicts(MODIFY, port_entry(22), port_entry(21, "from_host")) == ["NOT_FOUND", "OK"]
    assert client.verdicts(DELETE, port_entry(20, None), port_entry(20)) == ["OK", "NOT_FOUND"]
    assert client.read(*(port_entry(port, None) for port in (20, 21, 22))) == [port_entry(21, "from_host")]
    assert outcome(client.write, INSERT, port_entry(30), atomicity="DATAPLANE_ATOMIC") == "UNIMPLEMENTED"


def test_values_are_read_in_canonical_form(switch):
    def entry(port, mac):
        return PROGRAM.entry("hosts", {"port": port}, "deliver", {"controller_metadata": 5}, mac=mac)

    switch.client.write(INSERT, entry(b"\0\0\0\x09", bytes(6)), entry(0, b"\0\x01\0"))
    assert switch.client.read(entry(9, 0), entry(b"\0\0", 0)) == [entry(b"\x09", b"\0"), entry(b"\0", b"\x01\0")]


def register():
    return p4.Entity(register_entry={"register_id": PROGRAM.find("registers", "totals").preamble.id, "index": {}})


def test_bad_updates_to_the_shipped_program(switch):
    def hosts(**parameters):
        return PROGRAM.entry("hosts", {"port": 9}, "deliver", **parameters)

    cases = [
        ("INVALID_ARGUMENT", INSERT, port_entry(512)),
        ("INVALID_ARGUMENT", INSERT, hosts(mac=2**48)),
        ("INVALID_ARGUMENT", INSERT, altered(hosts(), lambda entry: entry.action.action.params.pop())),
        ("INVALID_ARGUMENT", INSERT, altered(hosts(), lambda entry: entry.match.pop())),
        ("INVALID_ARGUMENT", INSERT, altered(hosts(), lambda entry: entry.match.add(field_id=9))),
        ("INVALID_ARGUMENT", INSERT, altered(hosts(), lambda entry: entry.match[0].lpm.SetInParent())),
        ("INVALID_ARGUMENT", INSERT, p4.Entity(table_entry={"table_id": 12345})),
        ("INVALID_ARGUMENT", INSERT, port_entry(9, None)),
        ("INVALID_ARGUMENT", INSERT, port_entry(9, "follow")),
        ("INVALID_ARGUMENT", INSERT, port_entry(9, priority=1)),
        ("INVALID_ARGUMENT", INSERT, port_entry(9, idle_timeout_ns=1)),
        ("INVALID_ARGUMENT", INSERT, port_entry(9, counter_data={})),
        ("INVALID_ARGUMENT", p4.Update.UNSPECIFIED, port_entry(9)),
        ("PERMISSION_DENIED", INSERT, port_entry(9, "NoAction")),
        ("PERMISSION_DENIED", MODIFY, PROGRAM.entry("ports", {}, "from_host", DEFAULT)),
        ("UNKNOWN", INSERT, PROGRAM.entry("plan", {"routed": 0}, "stamp")),  # the table is full
        ("UNKNOWN", INSERT, p4.Entity()),
        ("UNIMPLEMENTED", MODIFY, register()),
        ("UNIMPLEMENTED", MODIFY, PROGRAM.counter("began")),
        ("INVALID_ARGUMENT", INSERT, PROGRAM.counter("began", 1)),
        ("INVALID_ARGUMENT", MODIFY, PROGRAM.counter("began", -1)),
        ("UNKNOWN", MODIFY, PROGRAM.counter("began", 256)),
        ("INVALID_ARGUMENT", MODIFY, PROGRAM.direct_counter("routes", {"port": 1, "dst": 1})),
        ("ALREADY_EXISTS", INSERT, group(1)),
        ("ALREADY_EXISTS", INSERT, session(1)),
        ("NOT_FOUND", MODIFY, group(2)),
        ("NOT_FOUND", DELETE, session(2)),
        ("INVALID_ARGUMENT", INSERT, group(0)),
        ("OUT_OF_RANGE", INSERT, group(2**15)),
        ("INVALID_ARGUMENT", INSERT, session(2**15)),
    ]
    before = switch.client.read(ALL_TABLES)
    assert [switch.client.verdicts(kind, entity) for _, kind, entity in cases] == [[code] for code, _, _ in cases]
    assert switch.client.read(ALL_TABLES) == before


def test_bad_updates_to_other_kinds_of_table(rig):
    def overlapping(priority=1, **key):
        return FEATURES.entry("priority_match", key, "set", {"priority": priority})

    def prefix(value, length):
        return FEATURES.entry("prefix_match", {"shape": 0, "a": (value, length)}, "set")

    fixed = FEATURES.entry("fixed_prefix", {"b": (2**31, 1)}, "set")
    invalid = [overlapping(0), overlapping(a=(3, 1)), overlapping(a=(0, 0)), overlapping(odd=(5, 4))]
    invalid += [overlapping(shape=8), prefix(1, 8), prefix(0, 0), prefix(0, 33)]
    invalid += [FEATURES.entry("keyless", {}, "set", DEFAULT)]
    rig.load(FEATURES)
    assert rig.client.verdicts(INSERT, *invalid) == ["INVALID_ARGUMENT"] * len(invalid)
    assert rig.client.verdicts(INSERT, fixed, FEATURES.entry("keyless", {}, "set")) == ["UNKNOWN"] * 2
    assert rig.client.verdicts(DELETE, fixed) == ["NOT_FOUND"]
    assert rig.client.verdicts(MODIFY, FEATURES.entry("priority_match", {}, "add", DEFAULT)) == ["PERMISSION_DENIED"]


def test_a_default_action_can_be_changed_and_reset(rig):
    rig.load(FEATURES)
    results = []
    for action, parameters in ("add", {"value": 3}), (None, {}):
        rig.client.write(MODIFY, FEATURES.entry("keyless", {}, action, DEFAULT, **parameters))
        results.append(result_of(rig.exchange(HOST, feature_frame(9, b=1))[1][0]).result)
    assert results == [3, 5]


def test_bad_reads(switch):
    cases = [
        ("UNIMPLEMENTED", register()),
        ("UNIMPLEMENTED", p4.Entity(direct_counter_entry={"table_entry": {}})),
        ("INVALID_ARGUMENT", PROGRAM.direct_counter("ports")),
        ("INVALID_ARGUMENT", p4.Entity(table_entry={"table_id": 12345})),
        ("INVALID_ARGUMENT", p4.Entity(counter_entry={"counter_id": 12345})),
        ("UNKNOWN", PROGRAM.counter("began", 256)),
        ("NOT_FOUND", group(2)),
        ("NOT_FOUND", session(2)),
    ]
    assert [outcome(switch.client.read, entity) for _, entity in cases] == [code for code, _ in cases]


def test_a_direct_counter_outlives_modify_but_not_delete(switch):
    key = {"port": HOST, "dst": DESTINATION}
    entry = PROGRAM.entry("routes", key, "follow", **route(OTHER_LINK))

    def packets():
        (entity,) = switch.client.read(PROGRAM.direct_counter("routes", key))
        return entity.direct_counter_entry.data.packet_count

    switch.add_route(LINK)
    switch.exchange(HOST, host_frame())
    switch.client.write(MODIFY, entry)
    assert (list(switch.exchange(HOST, host_frame())), packets()) == ([OTHER_LINK], 2)
    switch.client.write(MODIFY, PROGRAM.direct_counter("routes", key, packet_count=40))
    assert packets() == 40
    switch.client.write(DELETE, entry)
    switch.client.write(INSERT, entry)
    assert packets() == 0


def test_a_counter_is_read_and_zeroed_by_index(switch):
    switch.add_route(LINK)
    switch.exchange(HOST, host_frame(), host_frame())
    counted = PROGRAM.counter("began", VERSION, packet_count=2, byte_count=2 * len(host_frame()))
    assert switch.client.read(PROGRAM.counter("began", VERSION)) == [counted]
    switch.client.write(MODIFY, PROGRAM.counter("began", VERSION), PROGRAM.counter("began", 0, packet_count=7))
    assert switch.counts("began") == {0: 7}


def test_only_the_primary_writes_and_sends_packets(switch):
    backup, stranger = switch.rig.connect(), switch.rig.connect()
    assert backup.arbitrate(5) == ("ALREADY_EXISTS", switch.client.election_id)
    for client in backup, stranger:
        assert outcome(client.write, INSERT, port_entry(UNKNOWN)) == "PERMISSION_DENIED"
        assert outcome(client.load, PROGRAM) == "PERMISSION_DENIED"
        assert client.read(port_entry(LINK, None), port_entry(UNKNOWN, None)) == [port_entry(LINK)]
    backup.packet_out(request("WRITE_LANE", lane=1, writer=4, cells=3))
    backup.flush()
    assert switch.total(0) == 0
    backup.flush()
    assert backup.packet_ins == []


def test_the_highest_connected_id_is_primary(switch):
    first, low, high = switch.client, switch.rig.connect(), switch.rig.connect()
    low.arbitrate(5)
    assert high.arbitrate(10_000) == ("OK", 10_000)
    assert first.verdict() == low.verdict() == ("ALREADY_EXISTS", 10_000)
    assert outcome(first.write, INSERT, port_entry(UNKNOWN)) == "PERMISSION_DENIED"
    high.close()
    assert (first.verdict(), low.verdict()) == (("OK", first.election_id), ("ALREADY_EXISTS", first.election_id))
    first.close()
    assert low.verdict() == ("OK", 5)
    assert low.verdicts(INSERT, port_entry(UNKNOWN)) == ["OK"]


def test_an_election_id_is_taken_once(rig):
    assert outcome(rig.connect().arbitrate, rig.client.election_id) == "INVALID_ARGUMENT"
    assert rig.client.arbitrate(50) == ("OK", 50)


def test_without_a_controller_the_switch_forwards_and_anyone_may_write(switch):
    switch.hold(0, **COUNTER)
    switch.client.close()
    stranger = switch.rig.connect()
    assert stranger.verdicts(INSERT, port_entry(UNKNOWN)) == ["OK"]
    stranger.election_id = 3
    assert outcome(stranger.write, INSERT, port_entry(9)) == "PERMISSION_DENIED"
    switch.rig.send(UNKNOWN, sync_frame(visit(0), lane=1, cells=4))
    switch.rig.reconnect()
    switch.rig.collect()
    assert switch.total(0) == 4


def test_another_device_id_finds_no_pipeline(switch):
    lost = switch.rig.connect(DEVICE_ID + 1)
    assert lost.arbitrate(10_000) == ("OK", 10_000)
    assert outcome(lost.read, ALL_TABLES) == outcome(lost.config, "ALL") == "FAILED_PRECONDITION"
    assert outcome(lost.write, INSERT, port_entry(9)) == "FAILED_PRECONDITION"
    assert switch.client.verdicts(INSERT, port_entry(9)) == ["OK"]


SHELL = """
import sys
from p4runtime_sh import shell
shell.setup(device_id=int(sys.argv[1]), grpc_addr=sys.argv[2], election_id=(0, 1), verbose=False)
for entry in shell.TableEntry("hosts").read():
    print(entry)
shell.teardown()
"""


@pytest.mark.usefixtures("switch")
def test_p4runtime_shell_attaches_and_reads_a_table(rig):
    command = [sys.executable, "-c", SHELL, str(DEVICE_ID), rig.address]
    printed = subprocess.run(command, capture_output=True, text=True, timeout=PATIENCE, check=True).stdout
    assert printed.count("SwitchEgress.deliver") == 2
