"""The half of the rig that runs inside a private network namespace. It makes the veths and starts the switch."""

import json
import socket
import sys
from pathlib import Path

from p4replica.emulation.network.interfaces import ip_batch, turn_ipv6_off, turn_offloads_off
from p4replica.emulation.network.switch_targets import SwitchSpec, open_target
from p4replica.switch.ports import open_port


def far_end(interface):
    """Unlike a switch's port, this one waits for room to send."""
    port = open_port(interface)
    port.setblocking(True)
    return port


def main(descriptor, target_name, folder, device_id, cpu_port, ports):
    turn_ipv6_off()
    interfaces = {port: f"near{port}" for port in ports}
    ip_batch(f"link add near{port} mtu 1700 type veth peer name far{port} mtu 1700" for port in ports)
    ip_batch(f"link set {end}{port} up" for port in ports for end in ("near", "far"))
    turn_offloads_off(interfaces.values())
    spec = SwitchSpec(f"unix:{folder}/switch.sock", device_id, interfaces, cpu_port, Path(folder) / "switch.log")
    with socket.socket(fileno=descriptor) as rig, open_target(target_name) as target:
        far_ends = [far_end(f"far{port}") for port in ports]
        socket.send_fds(rig, [b"ports"], [end.fileno() for end in far_ends])
        switch = None
        while command := rig.recv(256).decode():
            if command == "start":
                switch = target.start(spec)
            elif command == "stop":
                switch.stop()
            elif command != "status":
                ip_batch([command])
            rig.send(json.dumps({"pid": switch.pid, "running": switch.running()}).encode())


if __name__ == "__main__":
    main(*json.loads(sys.argv[1]))
