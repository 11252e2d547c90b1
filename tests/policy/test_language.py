"""What a policy may not say, and what the user is told."""

import re

import pytest
import yaml

from p4replica import load
from p4replica.errors import InputError
from p4replica.policy.interpreter import Interpreter, Packet
from p4replica.policy.keys import read_key

STATES = {"hits": {"kind": "counts"}, "opened": {"kind": "set"}, "limit": {"kind": "rate-limit", "limit": 5}}
PARAMETERS = {"hits": ({"window": 0}, 1), "opened": ({"window": 0}, 1), "limit": ({"limit": 5}, 1)}


def scenario_of(policy, **keys):
    return load({"topology": "line3", "groups": {"inside": ["h1"]}, "states": STATES, "policy": policy, **keys})


def refusal(policy, **keys):
    with pytest.raises(InputError) as raised:
        scenario_of(policy, **keys)
    return str(raised.value)


@pytest.mark.parametrize(
    ("test", "column", "advice"),
    [
        ("src in 10.0.0.0/8", None, 'write an address in quotes: "10.0.0.0/8"'),
        ("src ==\xa0h1", None, "use plain spaces"),
        ("src = h1", None, "compare with =="),
        ("syn && ack", None, "write `and`, `or` and `not`"),
        ('src == "10.0.0.256"', 11, "no IPv4 address"),
        ('src in "10.0.0.1/8"', 11, "write 10.0.0.0/8"),
        ("src in insid", 11, "did you mean inside?"),
        ("src == inside", 11, "use `in`"),
        ("src in h1", 11, "use == or !="),
        ("src == 5", 11, "a host, a group, or an address"),
        ("src == dst", 11, "against a constant"),
        ("(src, dst) in inside", 18, "test src in inside, or dst in inside"),
        ("dport in list(53)", 13, "a tuple such as (53, 123)"),
        ("dport in range(1, 9, 2)", 13, "with no step"),
        ("dport in range(65537)", 13, "up to 65535"),
        ("dport == range(5)", 13, "use `in`"),
        ("src in range(5)", 11, "use a prefix"),
        ("dport in (1, (2, 3))", 17, "cannot hold a tuple"),
        ("dport == LIMIT", 13, "put LIMIT = NUMBER at the top"),
        ("dport == 2 ** 3", 13, "+, - and *"),
        ("dport == 1 - 2", 13, "never below 0"),
        ("src == h1 + 1", 11, "between whole numbers"),
        ("dport + 1 == 5", 4, "a field takes no arithmetic"),
        ("dport is 5", 4, "compare with =="),
        ("1 < 2", 4, "this is a constant"),
        ("hits[src][dst] > 1", 4, "write COUNTS[src, dst]"),
        ("dst in opened[src]", 11, "SET.add(src, dst)"),
        ("(proto, dport) in ((tcp, 80), (udp, 53))", 4, "test one at a time"),
        ("(proto, dport) == (tcp, 80)", 4, "test one at a time"),
        ("src[0] == 10", 4, "src is a field"),
        ("dport == 65536", 13, "up to 65535"),
        ("proto not in (6, 256)", 21, "up to 255"),
        ("syn == 2", 11, "up to 1"),
        ("dport == -1", 13, "whole number"),
        ('proto == "tcp"', 13, "or tcp, udp, icmp"),
        ("tcp", 4, "write proto == tcp"),
        ("dst_port == 5", 4, "those are src, dst, proto, sport, dport, length"),
        ("hits[src]", 4, "hits[src] > 10"),
        ("hits > 5", 4, "test hits[src] > 10"),
        ("hits[src] > 1000000001", 16, "up to 1,000,000,000"),
        ("opened[src] > 1", 4, "test src in opened"),
        ("src in limit", 11, "write limit.apply()"),
        ("(src, syn) in opened", 10, "one to five of"),
        ("dscp == 64", 12, "up to 63"),
        ("hits[src] > length", 16, "against a constant"),
        ("hits[src] - length > 0", 16, "tested against a whole number"),
        ("hits[src] / hits[dst] > 3", 4, "write a > 3 * b"),
        ("hits[src] * hits[dst] > 3", 4, "multiplied only by a number"),
        ("hits[src] > 1000001 * hits[dst]", 4, "at most 1,000,000"),
        ("hits[src] + hits[dst] > hits[dport]", 4, "one count or two"),
        ("hits[src] > hits[src]", 4, "cancel out"),
        ("hits[src] - 2000000000 > 0", 4, "up to 1,000,000,000"),
        ("hits[src] - opened[src] > 0", 16, "test src in opened"),
        ("(src, src, src, src, src, src) in opened", 4, "one to five of"),
        ('src == "ü" or ttl', 11, "no host"),
        ("__import__('os').system('true')", 4, "this is no test"),
    ],
)
def test_a_bad_test_is_refused_with_its_place_and_what_would_do(test, column, advice):
    message = refusal(f"pass\nif {test}:\n  drop()")
    # Where a syntax error lies depends on Python's version.
    assert f"policy: line 2, column {f'{column}:' if column else ''}" in message
    assert advice in message


@pytest.mark.parametrize(
    ("statement", "advice"),
    [
        ("drop", "write drop()"),
        ("alarm('x')", "nothing in the brackets"),
        ("accept", "write accept()"),
        ("LIMIT = 5", "name constants at the top"),
        ("dport = 80", "changes no field"),
        ("hits[src][dst] += 1", "write COUNTS[src, dst]"),
        ("import os", "the statements are"),
        ("for x in inside: pass", "no loops"),
        ("return", "use drop()"),
        ("hits[src] = 0", "only a map can be assigned to"),
        ("hits[src] += 2", "`+= 1` or `+= length`"),
        ("hits[src] -= 1", "`+= 1` or `+= length`"),
        ("hits[src]++", "write += 1"),
        ("hits += 1", "write hits[src] += 1"),
        ("hits.add(src)", "write hits[src] += 1"),
        ("opened.add((src, dst))", "write SET.add(src, dst)"),
        ("opened.apply()", "write opened.add(src)"),
        ("opened.remove(src)", "give any other state a `window`"),
        ("del hits[src]", "give any other state a `window`"),
        ("limit.apply(src)", "write limit.apply()"),
        ("limit()", "write limit.apply()"),
        ("limt.apply()", "did you mean limit?"),
        ("drop()\x00", "is not text"),
    ],
)
def test_a_bad_statement_likewise(statement, advice):
    message = refusal(f"if syn:\n  {statement}")
    assert "policy: line 2, column " in message
    assert advice in message


@pytest.mark.parametrize(
    ("policy", "words"),
    [
        ("A = 1\nA = 2", "line 2, column 1: A is a constant already"),
        ("inside = 1", "inside is a group already"),
        ("dport = 1", "dport is a field already"),
        ("A = dport", "column 5: a constant is a whole number"),
        ("A = (1, 2)\nB = (A, 3)", "line 2, column 6: a constant is"),
        ("A = 1.5", "a constant is a whole number"),
        ("A, B = 1, 2", "one constant to a line"),
        ("A = 1000000 * 1000000\nB = A * A", "line 2, column 5: this number has over 18 digits"),
        ("A = " + "1 + " * 500 + "1", "limit of 20 levels"),
        ("LIMIT = 5\nif hits[src] > LIMT: drop()", "did you mean LIMIT?"),
        ("WEB = (80, 443)\nif dport == WEB: drop()", "line 2, column 13: this is several values"),
    ],
    ids=lambda text: text[:30],
)
def test_a_bad_constant_likewise(policy, words):
    assert words in refusal(policy)


@pytest.mark.parametrize(
    ("constants", "test", "plainly"),
    [
        ("WEB = [80, 400 + 43]", "dport in WEB", "dport in (80, 443)"),
        ("", "proto not in {tcp, udp}", "proto not in (6, 17)"),
        ("K = 1024; HIGH = range(K, 64 * K)", "sport in HIGH", "sport >= 1024"),
        ("", "dport in range(3)", "dport <= 2"),
        ("", "5 <= dport < 9", "dport >= 5 and dport < 9"),
        ('NET = "10.0.0.0/31"; BOSS = h2', "src in NET or dst == BOSS", 'src in "10.0.0.0/31" or dst == h2'),
        ("", "length > -(2 - 3 * 10)", "length > 28"),
    ],
)
def test_each_spelling_compiles_as_the_plain_one_does(constants, test, plainly):
    spelled, plain = (scenario_of(f"{constants}\nif {text}:\n  drop()").policy.compile() for text in (test, plainly))
    assert spelled.tables == plain.tables


@pytest.mark.parametrize("word", ["accept", "range", "ttl", "dscp", "icmp_type"])
def test_a_host_a_group_or_a_state_may_be_named_like_any_word_that_the_first_release_lacked(word):
    def tables(name):
        topology = {"links": [["s1", "s2"]], "hosts": {name: "s1", "h2": "s2"}}
        uses = [
            {"topology": topology, "policy": f"if {name} == src or dst in ({name}, h2): drop()", "groups": {}},
            {"groups": {name: ["h2"]}, "policy": f"if src in {name}: drop()"},
            {"states": {name: {"kind": "set"}}, "policy": f"{name}.add(src)\nif dst in {name}: drop()"},
            {"states": {name: {"kind": "counts"}}, "policy": f"{name}[src] += 1\nif 5 < {name}[src]: drop()"},
        ]
        return repr([scenario_of(**keys).policy.compile().tables for keys in uses])

    other = "x" * len(word)
    assert tables(word) == tables(other).replace(other, word)


@pytest.mark.parametrize(
    ("test", "passing"),
    [
        ("3 * hits[src] > 10", range(4, 9)),
        ("hits[src] * 3 == 10", ()),
        ("10 - 2 * hits[src] >= 3", range(4)),
        ("-hits[src] in range(-5, -2)", (3, 4, 5)),
        ("hits[src] + hits[src] + 1 != 7", (0, 1, 2, 4, 5, 6, 7, 8)),
    ],
)
def test_arithmetic_on_one_count_is_a_plain_test_of_it(test, passing):
    reference = Interpreter(scenario_of(f"if {test}: alarm()\nhits[src] += 1").policy, PARAMETERS)
    assert [count for count in range(9) if reference.judge(Packet(1, 2, 17)).alarms] == list(passing)


def test_a_name_is_a_host_beside_an_address_and_a_field_anywhere_else():
    topology = {"links": [["s1", "s2"]], "hosts": {"ttl": "s1", "h2": "s2"}}
    policy = scenario_of("if ttl == src and ttl < 5: drop()", topology=topology, groups={}).policy
    reference = Interpreter(policy, PARAMETERS)
    packets = [Packet(src, 0, 17, ttl=ttl) for src in dict(policy.hosts).values() for ttl in (4, 5)]
    assert [reference.judge(packet).delivered for packet in packets] == [False, True, True, True]


@pytest.mark.parametrize(("text", "seconds"), [("10s", 10), ("250 ms", 0.25), ("5min", 300), ("1.5h", 5400), ("7", 7)])
def test_a_window_may_have_a_unit(text, seconds):
    states = {"a": {"kind": "set", "window": text}, "b": {"kind": "heavy-hitter", "threshold": 5, "window": text}}
    assert [state.parameters["window"] for state in scenario_of("pass", states=states).states] == [seconds] * 2


@pytest.mark.parametrize(("text", "words"), [("1ms", "from 0.01 to"), ("3 weeks", "such as 500ms, 10s")])
def test_a_bad_window_is_refused(text, words):
    assert words in refusal("pass", states={"a": {"kind": "set", "window": text}})


@pytest.mark.parametrize(
    ("policy", "slips"),
    [
        ("if src in opened: drop()", [(1, "opened is read but never written")]),
        ("opened.add(src, sport)\nif (dport, dst) in opened: drop()", [(2, "(dport, dst) is never found in opened")]),
        ("opened.add(src, sport)\nif (dst, dport) in opened: drop()", []),
        ("if dport == 80 and dport == 443:\n  drop()\n  alarm()", [(1, "this test is never true")]),
        ("if proto == udp and syn: drop()", [(1, "this test is never true")]),
        ("if dport < 9: drop()\nif dport == 5: alarm()", [(2, "this test is never true")]),
        ("hits[src] += 1\nif 9 < hits[src] < 5: drop()\nif hits[src] < 0: drop()", [(2, "never true"), (3, "never")]),
        ("hits[src] += 1\nif hits[src] > 9 and hits[dst] < 5: drop()", []),
        ("hits[src] += 1\nif hits[src] + hits[dst] < 0: drop()", [(2, "never true")]),
        ("hits[src] += 1\nif hits[src] - hits[dport] > 0: drop()", [(2, "(dport) is never found in hits")]),
        ("if proto == udp and icmp_type == 8: drop()", [(1, "never true")]),
        ("if syn:\n  drop()\n  alarm()\n  alarm()", [(3, "this statement is never reached")]),
        ("if syn: drop()\nelse: accept()\nif ack: alarm()", [(3, "this statement is never reached")]),
        ("if syn: pass\nelif not syn: pass\nelse: drop()", [(3, "this branch is never reached")]),
        ("hits[src] += 1\nif hits[src] > 5: alarm()\nelif hits[src] > 10: drop()", [(3, "never true")]),
        ("hits[src] += 1\nif hits[src] > 10: drop()\nelif hits[src] > 5: alarm()", []),
        ("hits[src] += 1\nif syn and hits[src] > 5: alarm()\nelif hits[src] > 10: drop()", []),
        ("hits[src] += 1\nif hits[src] > 5: alarm()\nelif hits[dst] > 10: drop()", []),
        ("hits[src] += 1\nif hits[src] > 5:\n  if hits[src] < 3: drop()", [(3, "never true")]),
        ("opened.add(src)\nif src in opened: pass\nelse:\n  if src in opened: drop()", [(4, "never true")]),
        ("if hits[src] < 5:\n  hits[src] += 1\n  if hits[src] == 5: alarm()", []),
        ("if src not in opened:\n  if syn: opened.add(dst)\n  if src in opened: alarm()", []),
    ],
)
def test_a_policy_that_cannot_mean_what_it_says_gets_a_warning_with_the_line(policy, slips, caplog):
    scenario_of(policy)
    warnings = [message for message in caplog.messages if "no flow can reach" not in message]
    assert len(warnings) == len(slips), warnings
    for warning, (line, words) in zip(warnings, slips, strict=True):
        assert f"policy: line {line}, column " in warning
        assert words in warning


def test_the_shared_sample_gets_a_warning_for_each_of_its_slips(shared, caplog):
    load(shared / "faults/slips.yaml")
    assert re.findall(r"line (\d+), column", caplog.text) == ["3", "5", "7", "11"]


@pytest.mark.parametrize("page", ["README.md", "docs/policies.md"])
def test_the_manual_teaches_the_policies_of_the_examples(examples, page):
    shipped = [load(path).policy.text for path in (examples / "policies").glob("*.yaml")]
    blocks = re.findall(r"^```yaml\n(.*?)^```", (examples.parent / page).read_text(), re.MULTILINE | re.DOTALL)
    assert blocks
    for block in blocks:
        assert any(load(yaml.safe_load(block)).policy.text in text for text in shipped), block


def test_columns_count_characters():
    assert "line 1, column 18: this is no test" in refusal("if src in süd or ttl: pass", groups={"süd": ["h1"]})


def nested(levels):
    return "".join(f"{' ' * level}if syn:\n" for level in range(levels)) + " " * levels + "drop()"


TURNS = "hits[src] += 1\n", "opened.add(src)\n"


def ports(count, step=2):
    return ", ".join(str(step * number) for number in range(count))


@pytest.mark.parametrize(
    ("policy_of", "most", "words"),
    [
        (lambda lines: "pass\n" * lines, 500, "at most 500 lines"),
        (lambda characters: "#" * characters, 50_000, "at most 50,000 characters"),
        (nested, 20, "limit of 20 levels"),
        (lambda tests: "".join(f"if dport == {port}: drop()\n" for port in range(tests)), 251, "room for 251"),
        (lambda entries: f"if dport in ({ports(entries)}): drop()", 2000, "2,000 table entries of a field"),
        (lambda writes: "hits[src] += 1;" * writes, 1023, "operations on states"),
        (lambda stops: "".join(TURNS[stop % 2] for stop in range(stops)), 64, "route has room for 64"),
    ],
)
def test_each_limit_lies_where_the_manual_says(policy_of, most, words):
    assert scenario_of(policy_of(most)).policy
    assert words in refusal(policy_of(most + 1))


@pytest.mark.parametrize("policy", ["if " + "not " * 9000 + "syn: pass", "x" + ".a" * 20_000, "(" * 5000 + ")" * 5000])
def test_what_is_too_deep_for_python_is_refused_too(policy):
    assert "line 1, column " in refusal(policy)


def test_a_large_group_cannot_be_named_without_end():
    groups = {"many": [f"10.{number // 250}.{number % 250}.7" for number in range(2000)]}
    assert scenario_of("if src in many: alarm()\n" * 75, groups=groups).policy
    assert "line 76, column 11: the tests up to here" in refusal("if src in many: alarm()\n" * 500, groups=groups)


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"groups": {"tcp": ["h1"]}}, "cannot call a group 'tcp'"),
        ({"groups": {"h2": ["h1"]}}, "cannot call a group 'h2'"),
        ({"groups": {"hits": ["h1"]}}, "names both a group and a state"),
        ({"groups": {"g": ["h11"]}}, "did you mean 'h1'"),
        ({"groups": {"g": ["10.0.0.9/30"]}}, "write 10.0.0.8/30"),
        ({"states": {"my-set": {"kind": "set"}}}, "cannot call a state 'my-set'"),
        ({"states": {"src": {"kind": "set"}}}, "cannot call a state 'src'"),
        ({"states": {"a": {"kind": "set", "size": 1_000_001}}}, "at most 1000000"),
        ({"states": {"a": {"kind": "counts", "size": 50_001}}}, "at most 50000"),
        ({"policy_file": "guard.policy"}, "not both"),
        ({"flows": [{"src": "h1", "dst": "h2", "states": []}]}, "follow from the policy"),
        ({"flows": [{"src": "h1", "dst": "h2", "proto": "sctp"}]}, "tcp, udp, icmp or a protocol's number"),
        ({"flows": [{"src": "h1", "dst": "h2", "proto": "icmp", "dport": 1}]}, "only tcp and udp have ports"),
        ({"flows": [{"src": "h1", "dst": "h2", "dport": 65536}]}, "65535"),
        ({"flows": [{"src": "h1", "dst": "h2", "pattern": "scan", "dport": 1}]}, "leave it out"),
        ({"flows": [{"src": "h1", "dst": "h2", "pattern": "syn-flood", "proto": "udp"}]}, "tcp for a syn-flood"),
        ({"flows": [{"src": "h1", "dst": "h2", "proto": "icmp"}] * 2}, "the very same packets"),
    ],
)
def test_the_keys_around_a_policy_are_checked(keys, words):
    assert words in refusal("pass", **keys)


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"groups": {"g": ["h1"]}}, "groups are for a policy"),
        ({"states": {"a": {"kind": "set"}}}, "only a policy can use"),
        ({"policy": ["drop()"]}, "after 'policy: |'"),
        ({"policy_file": "absent.policy"}, "no such file"),
    ],
)
def test_what_needs_a_policy_says_so(keys, words):
    with pytest.raises(InputError) as raised:
        load({"topology": "line3", **keys})
    assert words in str(raised.value)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
def test_a_policy_file_opens_as_windows_saves_it(write_scenario, tmp_path, encoding):
    text = "# Zürich\nif dport == 22:\n\tdrop()\nelse:\n\talarm()\n"
    (tmp_path / "my.policy").write_text(text, encoding, newline="\r\n")
    compiled = load(write_scenario(topology="line2", policy_file="my.policy")).policy.compile()
    assert compiled.lines == text.splitlines()
    assert [spot[:3] for spot in compiled.spots] == [(2, 1, "if"), (3, 2, "drop"), (4, 1, "else"), (5, 2, "alarm")]


def test_a_key_is_typed_as_hosts_addresses_protocols_and_ports():
    policy = scenario_of("hits[src, dst, proto, dport] += 1").policy
    assert read_key(policy, "hits", ["h2,10.0.0.9", "udp", "53"]) == [0x0A000002, 0x0A000009, 17, 53]
    for state, words, advice in (
        ("hits", ["h1"], "is SRC DST PROTO DPORT"),
        ("hits", ["h1", "h2", "udp", "65536"], "'65536' is no host"),
        ("limit", ["h1"], "uses no key"),
    ):
        with pytest.raises(InputError, match=advice):
            read_key(policy, state, words)
