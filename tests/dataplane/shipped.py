"""The shipped program on a rig: its frames, its rules, and its registers as the control ops show them."""

from p4replica.controller.core.io.slot_records import region_request
from p4replica.controller.core.tables.regions import Shape, regions_in_turn
from p4replica.controller.runtime.frames import request_frame
from p4replica.p4.program import P4INFO, PIPELINE, constant, manifest, pack, unpack
from p4replica.p4.route import pack_route
from tests.dataplane.client import INSERT, Program, group, session
from tests.dataplane.rig import CPU

PROGRAM = Program(PIPELINE, P4INFO)

HOST, OTHER_HOST, LINK, OTHER_LINK, UNKNOWN = 1, 2, 3, 4, 5
MACS = {HOST: 0x020000000001, OTHER_HOST: 0x020000000002}
SOURCE_MAC = MACS[HOST]
SOURCE, DESTINATION = 0x0A000001, 0x0A000002
VERSION, OWN_LANE, PEER_LANES = 9, 2, (1, 5, 7, 17, 127)
OWN, SEALED = constant("LANE_OWN"), constant("LANE_SEALED")
FOREVER = 2**48 - 1
SECOND = 10**9
SMALL_SHAPE = Shape(pieces=2, rows=256, notes=30)

# Arguments that leave nothing to timing: a bucket that gains a packet an hour, and a window that never moves.
COUNTER = {"kind": "counter"}


def limit(packets):
    return {"kind": "rate-limit", "arg0": 3600 * SECOND, "arg1": (3600 * packets - 1800) * SECOND}


def detector(threshold, drop=False, pieces=1):
    """A heavy hitter whose window never slides, and to which no news is late."""
    return {"kind": "heavy-hitter", "arg0": threshold, "arg1": 0, "arg2": FOREVER << 16 | drop, "pieces": pieces}


def writer(lane):
    """Whose lane a switch keeps under this number."""
    return 0xC0FFEE00 + 4 * lane


def visit(state):
    """The step that applies a state."""
    return constant("FIRST_STATE_STEP") + state


def route(*steps):
    return {"hops": sum(step < visit(0) for step in steps), "steps": int.from_bytes(bytes(steps), "little")}


def ethernet(kind, dst=0x02AABBCCDDEE, src=SOURCE_MAC):
    return pack("ethernet", dst=dst, src=src, ethertype=constant(f"ETHERTYPE_{kind}"))


def ip_packet(dst=DESTINATION, dst_port=9000, payload=b"enough to fill a frame..", options=b"", **fields):
    fields = {
        "version": 4,
        "ihl": 5 + len(options) // 4,
        "ttl": 64,
        "protocol": 17,
        "src": SOURCE,
        "dst": dst,
        **fields,
    }
    header = pack("ipv4", length=24 + len(options) + len(payload), **fields) + options
    return header + pack("transport", src_port=1234, dst_port=dst_port) + payload


def host_frame(**fields):
    return ethernet("IPV4") + ip_packet(**fields)


def delivered(port, **fields):
    """What a host receives of `host_frame`."""
    return ethernet("IPV4", MACS[port], constant("SWITCH_MAC")) + ip_packet(**fields)


def data_frame(*steps, walk=None, **fields):
    return ethernet("DATA") + pack_route(steps, VERSION, first_length=walk) + ip_packet(**fields)


def sync_frame(*steps, version=0, **value):
    value = {"writer": writer(value.get("lane", 0)), **value}
    return ethernet("SYNC") + pack_route(steps, version) + pack("value", **value)


def control_frame(op, *parts, tag=0):
    return ethernet("CONTROL") + pack("control", op=constant(f"OP_{op}"), tag=tag) + b"".join(parts)


def request(op, tag=0, leader=0, listed=0, **value):
    return control_frame(op, pack("answer", leader=leader, listed=listed), pack("value", **value), tag=tag)


def region_requests(shape=SMALL_SHAPE, slots=16):
    """They give the first slots regions of this shape."""
    regions = regions_in_turn(dict.fromkeys(range(slots), shape))
    return [request_frame(region_request(slot, region), 0) for slot, region in regions.items()]


def lane_requests(state, peers, pieces, own=OWN_LANE):
    """They open a slot's own lane and those of its peers, each with a first, empty copy."""
    lanes = [own, *peers]
    opening = [
        request("SET_WRITER", state=state, lane=lane, writer=writer(lane) + OWN * (lane == own)) for lane in lanes
    ]
    places = [{"piece": piece, "lane": lane, "writer": writer(lane)} for piece in range(pieces) for lane in lanes]
    return opening + [request("WRITE_LANE", state=state, **place) for place in places]


def arp_frame(target, operation=1, sender=SOURCE):
    fields = {"sender_mac": MACS[HOST], "sender": sender, "target": target}
    return ethernet("ARP", dst=2**48 - 1) + pack("arp", format=0x000108000604, operation=operation, **fields)


def dissect(frame, *headers):
    """The fields of each header behind the Ethernet one, and then the bytes that are left."""
    found, rest = [], unpack("ethernet", frame)[1]
    for header in headers:
        fields, rest = unpack(header, rest)
        found.append(fields)
    return *found, rest


class Switch:
    """Freshly loaded, with two hosts, two links and one port that it has not been told of."""

    def __init__(self, rig):
        self.rig, self.client = rig, rig.client
        self.exchange = rig.exchange
        rig.load(PROGRAM)
        self.client.write(
            INSERT,
            *(PROGRAM.entry("ports", {"port": port}, "from_host") for port in MACS),
            *(PROGRAM.entry("ports", {"port": port}, "from_link") for port in (LINK, OTHER_LINK)),
            *(PROGRAM.entry("hosts", {"port": port}, "deliver", mac=mac) for port, mac in MACS.items()),
            PROGRAM.entry("plan", {"routed": 1}, "stamp", version=VERSION),
            group(constant("PROBE_GROUP"), LINK, OTHER_LINK),
            session(constant("ALARM_SESSION"), CPU),
        )
        self.ask(*region_requests())

    def add_route(self, *steps, port=HOST, dst=DESTINATION, action="follow", **dst_port):
        table = "port_routes" if dst_port else "routes"
        key = {"port": port, "dst": dst, **{name: (value, 0xFFFF) for name, value in dst_port.items()}}
        self.client.write(INSERT, PROGRAM.entry(table, key, action, {"priority": len(dst_port)}, **route(*steps)))

    def add_sync_route(self, state, peer, *steps):
        self.client.write(
            INSERT,
            PROGRAM.entry("sync_routes", {"state": state, "peer": peer}, "sync_to", lane=OWN_LANE, **route(*steps)),
        )

    def hold(self, state, kind, **parameters):
        """Become a replica, with a lane of its own and those of some peers."""
        parameters = {"writer": writer(OWN_LANE), "lane": OWN_LANE, "pieces": 1, "patience": FOREVER, **parameters}
        self.ask(*lane_requests(state, PEER_LANES, parameters["pieces"]))
        number = manifest()["kinds"][kind]
        self.client.write(INSERT, PROGRAM.entry("replicas", {"state": state}, "hold", kind=number, **parameters))

    def ask(self, *requests):
        """The (answer, value) of each request."""
        replies = self.exchange(CPU, *requests)
        assert list(replies) == [CPU]
        assert len(replies[CPU]) == len(requests)
        return [dissect(reply, "control", "answer", "value")[1:3] for reply in replies[CPU]]

    def cells(self, op, state, **value):
        return self.ask(request(op, state=state, **value))[0][1]["cells"]

    def total(self, state):
        return self.cells("READ_TOTAL", state)

    def counts(self, counter):
        """The packets in each cell that has any."""
        entries = (entity.counter_entry for entity in self.client.read(PROGRAM.counter(counter)))
        return {entry.index.index: entry.data.packet_count for entry in entries if entry.data.packet_count}
