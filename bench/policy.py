"""How long a policy takes to compile or to be refused, and how often the compiled program's keyed states err."""

import itertools
import random
import time
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import Any

import p4replica
from bench.fabric import ADDRESSES, Fabric
from bench.table import heading, row
from p4replica.controller.core.tables.policy_rules import policy_rules
from p4replica.emulation.traffic.packets import build_packet
from p4replica.policy.interpreter import Packet
from p4replica.topologies.services import UDP

ZONES = 5
ZONE = """\
if src in zone{0} and dst not in zone{0}:
    opened{0}.add(src, dst)
elif dst in zone{0} and src not in zone{0} and (dst, src) not in opened{0}:
    drop()
if dst in servers{0} and (syn and not ack or dport in (53, {1}) or length > {2}):
    hits{0}[src, dport] += 1
    if hits{0}[src, dport] > 100 and src != h{3}:
        alarm()
    elif proto == udp and sport < 1024:
        limit{0}.apply()
"""
COUNTED_KEYS = 50_000
STRANGERS = 400_000
MAP_SIZE = 50_000
# A map's keys get values of their own, so that two which share an entry show.
WRITES = {"counts": "kept[sport, dport] += 1", "set": "kept.add(sport, dport)", "map": "kept[sport, dport] = dport"}


def zoned(variant: int) -> dict[str, Any]:
    """Fifty lines over 15 states, with groups that overlap. No two variants share a compiled policy."""
    chance, hosts = random.Random(variant), [f"h{number}" for number in range(1, 101)]
    kinds = {"opened": {"kind": "set"}, "hits": {"kind": "counts"}, "limit": {"kind": "rate-limit", "limit": 100}}
    sizes = {"zone": 30, "servers": 10}
    return {
        "groups": {f"{name}{zone}": chance.sample(hosts, sizes[name]) for name in sizes for zone in range(ZONES)},
        "states": {f"{name}{zone}": keys for name, keys in kinds.items() for zone in range(ZONES)},
        "policy": "".join(ZONE.format(zone, 123 + zone, 1000 + 100 * zone, zone + 1) for zone in range(ZONES)),
    }


def compile_policy(keys: dict[str, Any]) -> None:
    """From the scenario to every flow's chain and the policy's table entries."""
    scenario = p4replica.load({"topology": "manhattan10", "traffic": "all-pairs", **keys})
    if scenario.policy:
        policy_rules(scenario.policy.compile().tables, 1, {s.name: slot for slot, s in enumerate(scenario.states)})


def refuse(keys: dict[str, Any]) -> None:
    with suppress(p4replica.InputError):
        compile_policy(keys)
        raise SystemExit("a policy past a limit was not refused")


def seconds_of(work: Callable[[], None]) -> float:
    start = time.perf_counter()
    work()
    return time.perf_counter() - start


def time_compiling() -> None:
    heading("100 switches, 9,900 flows", "Seconds", "Times that without a policy")
    plain = min(seconds_of(partial(compile_policy, {})) for _ in range(3))
    many = {"many": [f"10.{number // 250}.{number % 250}.7" for number in range(20_000)]}
    rules = (f"if (sport == {n} or dport == {n}) and (src == h{n} or length == {n}): drop()\n" for n in range(21, 81))
    tangle = {"states": {"count": {}}, "policy": "".join(rules) + "count.apply()"}
    refused: dict[str, dict[str, Any]] = {
        "501 lines": {"policy": "pass\n" * 501},
        "nested 9,000 deep": {"policy": f"if {'not ' * 9000}syn: pass"},
        "3,000 tests": {"policy": f"if {' or '.join(f'dport == {port}' for port in range(3000))}: drop()"},
        "6,000 alarms": {"policy": "alarm();" * 6000},
        "20,000 addresses": {"groups": many, "policy": "if src in many: drop()\n" * 7},
    }
    times = {
        "Load without a policy": plain,
        "Compile 50 lines, slowest of 5": max(seconds_of(partial(compile_policy, zoned(each))) for each in range(5)),
        "Compile 60 unrelated rules": seconds_of(partial(compile_policy, tangle)),
        **{f"Refuse {name}": seconds_of(partial(refuse, keys)) for name, keys in refused.items()},
    }
    for name, seconds in times.items():
        row(name, f"{seconds:.2f}", f"{seconds / plain:.1f}")


def filled(kind: str, size: int, trial: int) -> tuple[Fabric, list[tuple[int, int]]]:
    """A state with `size` keys that lie as close together as a scan's, and those keys."""
    fabric = Fabric()
    keys = [(trial + high, low) for high, low in map(divmod, range(size), itertools.repeat(2**16))]
    fabric.load({"kept": ("s3",)}, states={"kept": {"kind": kind, "size": size}}, policy=WRITES[kind])
    packets = (Packet(ADDRESSES["h3"], ADDRESSES["h4"], UDP, *key, length=28) for key in keys)
    fabric.send_all("h3", (build_packet(packet, b"") for packet in packets))
    return fabric, keys


def measure_errors() -> None:
    heading("State, filled to its size", "Keys read", "Too low", "Too high", "Share", "Promised")
    for size in (250, 50_000):
        trials = (filled("counts", size, trial) for trial in range(COUNTED_KEYS // size))
        counts = [fabric.read("kept", *key)[0] for fabric, keys in trials for key in keys]
        high = sum(count > 1 for count in counts)
        row(f"counts of {size:,}", f"{len(counts):,}", counts.count(0), high, f"{high / len(counts):.2%}", "under 1%")
    for size in (2000, 1_000_000):
        forgotten = passed = 0
        trials_of_size = 20_000 // size + 1
        for trial in range(trials_of_size):
            fabric, keys = filled("set", size, trial)
            forgotten += sum(not fabric.read("kept", *key)[0] for key in keys)
            strangers = (divmod(number, 2**16) for number in range(STRANGERS // trials_of_size))
            passed += sum(fabric.read("kept", 100 * (trial + 1) + high, low)[0] for high, low in strangers)
        asked = STRANGERS // trials_of_size * trials_of_size
        row(f"set of {size:,}", f"{asked:,} strangers", forgotten, passed, f"{passed / asked:.4%}", "under 0.01%")


def measure_map_errors() -> None:
    """A key that was written must read its value, and one that was not must read 0."""
    heading("Map, filled to its size", "Keys", "Refused", "Misread", "Share", "Strangers", "Misread", "Promised")
    fabric, keys = filled("map", MAP_SIZE, trial=0)
    wrong = [reading for sport, dport in keys if (reading := fabric.read("kept", sport, dport)[0]) != dport]
    refused = wrong.count(0)
    strangers = sum(fabric.read("kept", sport + 1000, dport) != [0] for sport, dport in keys)
    size = f"{MAP_SIZE:,}"
    share = f"{len(wrong) / MAP_SIZE:.4%}"
    row(f"map of {size}", size, refused, len(wrong) - refused, share, size, strangers, "under 0.01%")


def main() -> None:
    time_compiling()
    print()
    measure_errors()
    print()
    measure_map_errors()
