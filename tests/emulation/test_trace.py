import json
import re

from bench.driver import Controller, Emulation

SCENARIO = {
    "topology": {"links": [{"ends": ["s1", "s2"], "delay": "30ms"}, ["s2", "s3"], ["s3", "s4"]]},
    "states": {
        "count": {},
        "guard": {"kind": "heavy-hitter", "threshold": 1, "window": 600, "action": "drop"},
        "far": {},
    },
    "flows": [
        {"src": "s1", "dst": "s3", "states": ["count", "far"]},
        {"src": "s1", "dst": "s3", "states": []},
        {"src": "s1", "dst": "s2", "states": ["count", "guard"]},
    ],
}


def traced(network, words):
    lines = [re.fullmatch(r" *([\d.]+) ms  (\S+) +(.*)", line) for line in network.run(f"trace {words}").splitlines()]
    return [float(line[1]) for line in lines], [f"{line[2]} {line[3]}" for line in lines[1:]]


def test_trace_tells_what_became_of_the_packet(switch_target, tmp_path):
    (tmp_path / "line.json").write_text(json.dumps(SCENARIO))
    places = "--place", "count=s1", "--place", "guard=s2", "--place", "far=s4"
    with Emulation(tmp_path / "line.json", "--target", switch_target, "--drift", "off", *places) as network:
        times, stops = traced(network, "h1 s3")
        there = ["s1 count: pass; on to s2", "s2 on to s3", "s3 on to s4"]
        assert stops == [*there, "s4 far: pass; on to s3", "s3 on to h3", "h3 delivered"]
        assert times == sorted(times)
        assert times[1] == 0 and 30 <= times[2] < 1000
        assert network.status()["states"] == {"count": {"s1": 1}, "guard": {"s2": 0}, "far": {"s4": 1}}
        assert traced(network, "h1 h3 20001")[1] == ["s1 on to s2", "s2 on to s3", "s3 on to h3", "h3 delivered"]

        verdicts = [traced(network, "h1 h2")[1][1] for _ in range(2)]
        assert verdicts == ["s2 guard: pass; on to h2", "s2 guard: drop"]
        assert "both ends are h1" in network.run("trace h1 s1") + network.log


def test_trace_follows_the_packet_and_not_the_plan(switch_target):
    with Emulation("line3", "--target", switch_target, "--no-controller") as network:
        with Controller("line3", network.switches_file, "--place", "count=s2") as controller:
            controller.settle(3, 2)
        assert traced(network, "h1 h3")[1][1] == "s2 count: pass; on to s3"
        network.run("link s2 s3 down")
        assert traced(network, "h1 h3")[1][1:] == ["s2 lost: no state dropped it, and it did not enter the link to s3"]
        network.run("switch s2 stop")
        assert traced(network, "h1 h3")[1] == ["s1 on to s2", "s2 lost: the switch does not answer"]


def test_trace_shows_the_states_that_a_policy_needs_and_what_it_decides(switch_target, write_scenario):
    policy = "if dport == 53:\n    asked[src] += 1\n    if asked[src] > 1:\n        alarm()\n        drop()\n"
    scenario = write_scenario(topology="line3", states={"asked": {"kind": "counts"}}, policy=policy)
    with Emulation(scenario, "--target", switch_target, "--drift", "off", "--place", "asked=s2") as network:
        at_the_replica = [traced(network, f"h1 h3 {port}")[1][1] for port in (80, 53, 53)]
    assert at_the_replica == [
        "s2 asked: not needed; on to s3",
        "s2 asked: pass; on to s3",
        "s2 asked: pass; policy: alarm in line 4; policy: drop",
    ]
