"""Random policies and packets. They share a few values, so that tests go both ways and keys come again."""

import random
from itertools import permutations

from bench.fabric import ADDRESSES
from tests.policy.packets import ICMP, TCP, UDP, packet

HOSTS = list(ADDRESSES)
GROUPS = {"inside": ["h1", "10.0.0.3"], "far": ["10.0.0.2/31", "192.168.0.0/16"]}
PORTS = (0, 22, 53, 54, 1024, 65535)
LENGTHS = (80, 81, 576, 1500)
RARE = {"ttl": (1, 64, 255), "dscp": (0, 46, 63), "icmp_type": (0, 8, 255)}
CONSTANTS = ["DNS = 50 + 3", "WELL_KNOWN = [22, DNS]", "HIGH = range(1024, 64 * 1024)", "FEW = 2"]
FLAGS = ("syn", "ack", "fin", "rst")
KEYS = (
    *[("src",), ("dst",), ("src", "dst"), ("dst", "src")] * 2,
    *(("proto",), ("dport",), ("sport",), ("dst", "dport"), ("src", "sport"), ("src", "src", "proto")),
    *(("length",), ("ttl", "dscp"), ("icmp_type", "src"), ("dscp", "icmp_type", "ttl", "length", "proto")),
    ("src", "dst", "proto", "sport", "dport"),
    ("dst", "src", "proto", "dport", "sport"),
)
MAP_CONSTANTS = ("0", "1", "FEW", "DNS", "tcp", "h1", '"10.0.0.3"', "4294967295")
MAP_FIELDS = ("src", "dst", "src", "dst", "sport", "dport", "proto", "length", *RARE)
COMPARISONS = ("==", "!=", "<", "<=", ">", ">=")
# Four packets pass, and the next would after a quarter of an hour.
LIMIT = {"kind": "rate-limit", "limit": 0.001}


def draw_scenario(seed, limits=True, **keyed):
    """The keys of a scenario whose states have names of their own. Without `limits`, none of them drops.

    Counts, sets and maps get the `keyed` keys. A `size` must be well above the keys sent, or some would read too high.
    """
    chance = random.Random(seed)
    keyed_kinds = [{"kind": "set", "size": 80}, {"kind": "counts"}, {"kind": "map", "size": 80}]
    kinds = [*[keys | keyed for keys in keyed_kinds] * 3, {}, *[LIMIT] * limits]
    states = {f"{letter}{seed}": chance.choice(kinds) for letter in "abcd"[: chance.randint(1, 4)]}
    lines = [*CONSTANTS, *_Author(chance, states).block(chance.randint(3, 6), 0)]
    return {"groups": GROUPS, "states": states, "policy": "\n".join(lines), "flows": _flows(chance)}


def draw_packets(seed, count):
    """Each with its two hosts. Many repeat an earlier one, or answer it."""
    chance, drawn = random.Random(seed), []
    for _ in range(count):
        (src, dst), proto = chance.sample(HOSTS, 2), chance.choice((TCP, TCP, UDP, UDP, ICMP, 47))
        ports = chance.choices(PORTS, k=2) if proto in (TCP, UDP) else (0, 0)
        if drawn and chance.random() < 0.5:
            src, dst, earlier = chance.choice(drawn)
            proto, ports = earlier.proto, (earlier.sport, earlier.dport)
            if chance.random() < 0.5:
                src, dst, ports = dst, src, ports[::-1]
        flags = {flag: chance.getrandbits(1) for flag in FLAGS if proto == TCP}
        rare = {field: chance.choice(values) for field, values in RARE.items() if field != "icmp_type" or proto == ICMP}
        drawn.append((src, dst, packet(src, dst, proto, *ports, chance.choice(LENGTHS), **flags, **rare)))
    return drawn


def _flows(chance):
    """Their packets take routes of their own, through shorter chains."""
    services = [{}, {"proto": "udp"}, {"proto": "icmp"}, {"dport": 53}, {"proto": "tcp", "dport": 22}, {"sport": 0}]
    every = [{"src": src, "dst": dst, **service} for src, dst in permutations(HOSTS, 2) for service in services]
    return chance.sample(every, chance.randint(1, 20))


class _Author:
    """Mostly takes the states in turn, since those of a policy that jumps about are all tied."""

    def __init__(self, chance, states):
        self._chance, self._states, self._turn = chance, list(states.items()), 0
        self._keys = {name: chance.sample(KEYS, 2) for name in states}

    def block(self, statements, depth):
        return [line for _ in range(statements) for line in self._statement(depth)]

    def _statement(self, depth):
        chance, luck = self._chance, self._chance.random()
        if luck < (0.7, 0.35, 0.2, 0)[depth]:
            heads = [f"if {self._test(0)}:"], *([] for _ in range(chance.choice((0, 0, 1, 2))))
            lines = []
            for head in heads:
                lines += [*(head or [f"elif {self._test(0)}:"]), *self._body(depth)]
            return [*lines, "else:", *self._body(depth)] if chance.random() < 0.3 else lines
        if depth and luck > 0.65:
            return [chance.choice(("drop()", "drop()", "drop()", "alarm()", "alarm()", "accept()", "pass"))]
        name, kind, key = self._state()
        if kind == "map":
            values = *chance.sample(MAP_CONSTANTS, 2), *chance.sample(MAP_FIELDS, 2)
            return [chance.choice([f"del {name}[{key}]", *(f"{name}[{key}] = {value}" for value in values)])]
        writes = {"set": f"{name}.add({key})", "counts": f"{name}[{key}] += {chance.choice(('1', '1', 'length'))}"}
        return [writes.get(kind, f"{name}.apply()")]

    def _body(self, depth):
        return [f"    {line}" for line in self.block(self._chance.randint(1, 2), depth + 1)]

    def _state(self):
        chance = self._chance
        self._turn = min(self._turn + (chance.random() < 0.25), len(self._states) - 1)
        name, state = chance.choice(self._states) if chance.random() < 0.15 else self._states[self._turn]
        return name, state.get("kind"), ", ".join(chance.choice(self._keys[name]))

    def _count_test(self, count, compare, among):
        chance = self._chance
        amount = chance.choice((0, 1, "FEW", 3, 5, 81, 1500))
        tests = [f"{count} {compare} {amount}", f"{count} {among} (1, 2, 4, 80)", f"1 < 3 * {count} {compare} {amount}"]
        counts = [
            f"{name}[{', '.join(key)}]"
            for name, state in self._states
            for key in self._keys[name]
            if state.get("kind") == "counts"
        ]
        other = chance.choice(counts)
        if other != count:
            tests += [
                f"{count} - {other} {compare} {chance.choice((-1, 0, 1, amount))}",
                f"{count} {compare} {chance.choice((2, 80, 1_000_000))} * {other}",
                f"FEW * {other} + {count} {compare} {amount}",
                f"{other} - {count} {among} (-80, -1, 0, 2)",
            ]
        return chance.choice(tests)

    def _map_test(self, value, compare, among):
        chance = self._chance
        constant, field, equal = chance.choice(MAP_CONSTANTS), chance.choice(MAP_FIELDS), chance.choice(("==", "!="))
        several = chance.choice(("(0, FEW, h1)", "WELL_KNOWN", "range(1, 100)", '"10.0.0.2/31"', "inside"))
        return chance.choice(
            (
                f"{value} {compare} {constant}",
                f"{constant} {compare} {value}",
                f"0 < {value} {compare} {constant}",
                f"{value} {among} {several}",
                f"{value} {equal} {field}",
                f"{field} {equal} {value}",
            )
        )

    def _test(self, depth):
        chance, luck = self._chance, self._chance.random()
        among, compare = chance.choice(("in", "not in")), chance.choice(COMPARISONS)
        if depth < 2 and luck < 0.3:
            tests = [self._test(depth + 1) for _ in range(chance.randint(2, 3))]
            return f"{chance.choice(('', '', 'not '))}({chance.choice((' and ', ' or ')).join(tests)})"
        if luck < 0.65:
            name, kind, key = self._state()
            if kind == "set":
                return f"({key}) {among} {name}"
            if kind == "counts":
                return self._count_test(f"{name}[{key}]", compare, among)
            if kind == "map":
                return self._map_test(f"{name}[{key}]", compare, among)
        rare, values = chance.choice(list(RARE.items()))
        end, port = chance.choice(("src", "dst")), chance.choice(("sport", "dport"))
        return chance.choice(
            (
                f"{end} {among} {chance.choice(list(GROUPS))}",
                f"{end} {compare} {chance.choice(HOSTS)}",
                f'{end} {among} "10.0.0.{chance.choice(("0/30", "4/32", "2/31"))}"',
                f'{end} {among} ({chance.choice(HOSTS)}, "10.0.0.{chance.randint(1, 5)}")',
                f"proto {chance.choice(('==', '!='))} {chance.choice(('tcp', 'udp', 'icmp', '47'))}",
                f"proto {among} (udp, icmp)",
                f"{port} {compare} {chance.choice(PORTS)}",
                f"{chance.choice(PORTS)} {compare} {port}",
                f"{port} {among} {tuple(chance.sample(PORTS, 3))}",
                f"{port} {among} {chance.choice(('WELL_KNOWN', 'HIGH', '{0, DNS + 1}', 'range(DNS)'))}",
                f"22 {chance.choice(('<', '<='))} {port} {compare} DNS",
                f"{rare} {compare} {chance.choice(values)}",
                f"{rare} {among} {chance.sample(values, 2)}",
                f"length {compare} {chance.choice(LENGTHS)}",
                f"{chance.choice(('', 'not '))}{chance.choice(FLAGS)}",
                f"{chance.choice(FLAGS)} {compare} {chance.getrandbits(1)}",
            )
        )
