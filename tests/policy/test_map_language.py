"""What a policy may say of a map, what that means in the compiled program, and what the user is told otherwise."""

import pytest

from bench.fabric import ADDRESSES, TOPOLOGY
from p4replica import load
from p4replica.errors import InputError
from p4replica.policy.interpreter import Packet
from p4replica.reports.measurement import key_view
from tests.policy.packets import UDP, fragments, packet, whole
from tests.policy.test_one_big_switch import interpreter_of

STATES = {"phase": {"kind": "map"}, "other": {"kind": "map"}, "hits": {"kind": "counts"}, "seen": {"kind": "set"}}
KEYS = {"states": STATES, "groups": {"inside": ["h1", "h2"]}}
HIGHEST = 2**32 - 1


def scenario_of(policy):
    return load({"topology": TOPOLOGY, "policy": policy, **KEYS})


GIVEN = {
    "2": 2,
    "OPEN + 1": 8,
    str(HIGHEST): HIGHEST,
    "udp": 17,
    "h3": ADDRESSES["h3"],
    '"255.0.0.1"': 0xFF000001,
    "src": ADDRESSES["h1"],
    "dst": ADDRESSES["h2"],
    "proto": 17,
    "sport": 65535,
    "dport": 53,
    "length": 100,
    "ttl": 9,
    "dscp": 46,
}


def test_a_key_is_given_a_constant_or_a_field(fabric):
    sent = packet("h1", "h2", UDP, 65535, 53, 100, ttl=9, dscp=46)
    for value, due in GIVEN.items():
        reference = interpreter_of(fabric.load(**KEYS, policy=f"OPEN = 7\nphase[dport] = {value}"))
        fabric.send("h1", whole(sent))
        reference.judge(sent)
        assert fabric.read("phase", 53) == [due] == [reference.read("phase", (53,))], value


HELD = (0, 1, 2, 17, 53, ADDRESSES["h1"], ADDRESSES["h3"], HIGHEST)


@pytest.mark.parametrize(
    ("test", "passing"),
    [
        ("phase[sport] == 2", [2]),
        ("not phase[sport] != 0", [0]),
        ("phase[sport] < 2", [0, 1]),
        ("2 >= phase[sport]", [0, 1, 2]),
        ("phase[sport] > 4000000000", [HIGHEST]),
        ("1 <= phase[sport] < 17", [1, 2]),
        ("phase[sport] in (1, udp, h3)", [1, 17, ADDRESSES["h3"]]),
        ("phase[sport] not in range(1, 4294967295)", [0, HIGHEST]),
        ("phase[sport] in inside", [ADDRESSES["h1"]]),
        ('phase[sport] in "10.0.0.2/31"', [ADDRESSES["h3"]]),
        ("h3 == phase[sport]", [ADDRESSES["h3"]]),
        ("phase[sport] == src", [ADDRESSES["h1"]]),
        ("dport == phase[sport]", [53]),
        ("phase[sport] != proto and length != phase[sport] < 99", [0, 1, 2, 53]),
    ],
)
def test_a_value_is_tested_against_constants_or_a_field(fabric, test, passing):
    filling = "".join(f"if sport == {key}: phase[sport] = {value}\n" for key, value in enumerate(HELD))
    reference = interpreter_of(fabric.load(**KEYS, policy=f"{filling}if {test}: accept()\ndrop()"))
    sent = {value: packet("h1", "h2", UDP, key, 53) for key, value in enumerate(HELD)}
    assert [value for value in HELD if fabric.send("h1", whole(sent[value]))] == passing
    assert [value for value in HELD if reference.judge(sent[value]).delivered] == passing


@pytest.mark.parametrize("policy", ["phase[src] = length", "if phase[src] == length: alarm()"])
def test_a_fragment_cannot_choose_the_length_that_is_kept_or_compared(fabric, policy):
    fabric.load(**KEYS, policy=policy)
    assert [fabric.send("h1", part) for part in fragments(packet("h1", "h2"), 40)] == [[], []]
    assert fabric.unjudged() == 2


@pytest.mark.parametrize(
    ("line", "column", "advice"),
    [
        ("phase[src] = 4294967296", 14, "up to 4294967295"),
        ("phase[src] = -1", 14, "never below 0"),
        ("phase[src] = 1.5", 14, "a map's value is a whole number, a protocol, a host, or an address in quotes"),
        ("phase[src] = True", 14, "a map's value is a whole number"),
        ("phase[src] = OPEN", 14, "put OPEN = NUMBER at the top"),
        ("phase[src] = inside", 14, "only one can stand here"),
        ('phase[src] = "10.0.0.0/8"', 14, "only one can stand here"),
        ("phase[src] = 1, 2", 14, "only one can stand here"),
        ("phase[src] = syn", 14, "a flag cannot be kept"),
        ("phase[src] = dport + 1", 14, "a constant or one field"),
        ("phase[src] = phase[src] + 1", 14, "a constant or one field"),
        ("phase[src] = hits[src]", 14, "a constant or one field"),
        ("phase[src] = other[src] = 1", 1, "one key of a map can be assigned to at a time"),
        ("phase[syn] = 1", 7, "one to five of"),
        ("phase[src][dst] = 1", 1, "whole key in one pair of brackets; write COUNTS[src, dst], MAP[src, dst] or"),
        ("phase[src] += 1", 1, "write phase[src] = 1 or del phase[src]"),
        ("phase = 1", 1, "write phase[src] = 1"),
        ("phase.add(src)", 1, "write phase[src] = 1"),
        ("phase.apply()", 1, "write phase[src] = 1"),
        ("phase.pop(src)", 1, "by del MAP[src]"),
        ("phse[src] = 1", 1, "did you mean phase?"),
        ("seen[src] = 1", 1, "only a map can be assigned to"),
        ("del seen[src]", 1, "only a map can let a key go"),
        ("del phase", 1, "one key of a map can be deleted at a time"),
        ("del phase[src], phase[dst]", 1, "one key of a map can be deleted at a time"),
        ("if src in phase: pass", 11, "test phase[src] == 1"),
        ("if phase[src]: pass", 4, "this is no test; write phase[src] != 0"),
        ("if phase.get(src) == 1: pass", 4, "test phase[src] == 1"),
        ('phase[src] = "open"', 14, "'open' is no host or address; a map holds no text, so put OPEN = 1 at the top"),
        ('if phase[src] == "open": pass', 18, "a map holds no text"),
        ("if phase[src] < dport: pass", 17, "by == or != against one field"),
        ("if dport < phase[src]: pass", 4, "by == or != against one field"),
        ("if phase[src] in dst: pass", 18, "by == or != against one field"),
        ("if phase[src] == syn: pass", 18, "by == or != against one field"),
        ("if phase[src] == other[src]: pass", 18, "by == or != against one field"),
        ("if phase[src] == inside: pass", 18, "use `in`"),
        ("if phase[src] == 4294967296: pass", 18, "up to 4294967295"),
        ("if phase[src] + 1 == 2: pass", 4, "takes no arithmetic"),
        ("if hits[src] > phase[src]: pass", 16, "cannot be compared with another state's"),
    ],
)
def test_anything_else_is_refused_with_its_place_and_what_would_do(line, column, advice):
    with pytest.raises(InputError) as raised:
        scenario_of(f"pass\n{line}")
    assert f"line 2, column {column}:" in str(raised.value)
    assert advice in str(raised.value)


@pytest.mark.parametrize(
    ("policy", "slip"),
    [
        ("phase[src] = 1\nif phase[src] == 2: drop()", "phase is never given a value that this test looks for"),
        ("phase[src] = 1\nif phase[src] > 1: drop()", "phase is never given a value that this test looks for"),
        ("phase[src] = 1\nif phase[dst] == 0 or phase[src] == 1 or phase[src] == dport: drop()", None),
        ("phase[src] = dport\nif phase[src] == 2: drop()", None),
        ("del phase[src]\nif phase[src] == 1: drop()", "phase is read but never written"),
        ("phase[src] = 1\nif phase[dport] == 1: drop()", "(dport) is never found in phase"),
        ("phase[src] = 1\ndel phase[src, dst]", "(src, dst) is never found in phase"),
        ("phase[src] = dport\nif phase[src] == 1 and phase[src] == 2: drop()", "this test is never true"),
        ("phase[src] = dport\nif phase[src] == 1 and phase[src] == sport: drop()", None),
    ],
)
def test_a_slip_gets_a_warning(policy, slip, caplog):
    scenario_of(policy)
    warnings = [message for message in caplog.messages if "no flow can reach" not in message]
    assert len(warnings) == bool(slip), warnings
    assert all("line 2, column " in warning and slip in warning for warning in warnings)


@pytest.mark.parametrize(
    ("policy", "shown"),
    [
        ("phase[dport] = src", "0 at s1, h2 at s2, 192.168.0.1 at s3"),
        ("phase[dport] = h2\nphase[dport] = 3232235521", "0 at s1, h2 at s2, 3,232,235,521 at s3"),
        ("phase[dport] = sport\nother[dport] = src", "0 at s1, 167,772,162 at s2, 3,232,235,521 at s3"),
    ],
)
def test_a_value_is_shown_as_an_address_where_the_policy_gives_one(policy, shown):
    scenario = scenario_of(policy)
    readings = {"s1": 0, "s2": ADDRESSES["h2"], "s3": 0xC0A80001}
    assert key_view(scenario.policy, scenario.states[0], ["80"], readings).plain == f"phase[80] reads {shown}"


@pytest.mark.parametrize(("window", "keys"), [(0, 1), (10, 20)])
def test_the_size_that_a_map_needs_includes_deleted_keys_until_they_expire(window, keys):
    states = {"phase": {"kind": "map", "window": window} if window else {"kind": "map"}}
    policy = "phase[sport] = 1\ndel phase[sport]"
    reference = interpreter_of(load({"topology": TOPOLOGY, "states": states, "policy": policy}))
    for second in range(100):
        reference.judge(Packet(1, 2, UDP, sport=second), second + 0.5)
    assert reference.most_keys() == {"phase": keys}
