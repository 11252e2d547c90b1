"""A controller warns of a state that no flow can reach at the addresses in its switches file, and at no others."""

import json
import signal

import pytest

from bench.driver import Controller

WARNING = "no flow can reach the state opened"


@pytest.mark.parametrize(("inside", "warnings"), [("192.168.1.0/24", 0), ("10.0.0.0/24", 1)])
def test_at_the_start_and_at_a_reload(write_scenario, tmp_path, inside, warnings):
    # Nothing listens on the sockets, since it plans before it connects.
    switches = {
        f"s{n}": {"address": f"unix:{tmp_path}/{n}", "device_id": n, "hosts": [{"port": 1, "ip": f"192.168.1.{n}"}]}
        for n in (1, 2)
    }
    (tmp_path / "switches.json").write_text(json.dumps({"switches": switches}))
    keys = {"states": {"opened": {"kind": "set"}}, "policy": f'if src in "{inside}":\n    opened.add(dst)'}
    with Controller(write_scenario(topology="line2", **keys), tmp_path / "switches.json") as controller:
        controller.wait_for_log("the live page")
        assert controller.log.count(WARNING) == warnings
        # A scenario that is refused only after it has been read shows when the reload is over.
        write_scenario(topology={"links": [["s1", "s2"], ["s2", "s3"]], "hosts": {"h1": "s1", "h2": "s2"}}, **keys)
        controller.process.send_signal(signal.SIGHUP)
        controller.wait_for_log("the new scenario is refused.*was not given: s3")
        assert controller.log.count(WARNING) == 2 * warnings
