"""A controller reads its policy and its capture by the addresses in its switches file, and by no others."""

import json
import signal
from functools import partial

import pytest

from bench.driver import Controller
from p4replica.controller.core.config.wiring import plugged_in, with_addresses
from p4replica.topologies.address_keys import read_address_keys
from p4replica.topologies.fields import Field
from p4replica.topologies.load import read_scenario
from p4replica.topologies.load_options import LoadOptions
from p4replica.topologies.model import Host
from tests.captures.writing import save, udp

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


def test_a_capture_goes_between_the_hosts_that_really_own_its_addresses(tmp_path):
    listed = {1: {"ip": "192.168.1.1"}, 2: {}, 3: {"behind": ["172.16.0.0/12"]}}
    hosts = [
        plugged_in(Host(f"h{n}", f"s{n}"), 1, n, read_address_keys(Field(keys, "").entries()))
        for n, keys in listed.items()
    ]
    capture = save(tmp_path, [udp(f"172.{n}.0.1", "192.168.1.1") for n in range(16, 32)])
    scenario = read_scenario("line3", LoadOptions(traffic=capture), partial(with_addresses, hosts=hosts))
    assert [(flow.src, flow.dst) for flow in scenario.flows] == [("s3", "s1")]
    assert scenario.capture.dealt == {}
