"""The columns and fields of links are matched by their meaning. What is guessed is said, and doubt is refused."""

import json

import pytest

from p4replica.topologies.load import load_scenario
from p4replica.topologies.model import Link
from tests.topologies.samples import triples

RING = [("red", "tan"), ("tan", "sky"), ("sky", "red")]


def ring(header, row):
    """A table of the ring, in whose `row` the ends are {a} and {b}, and {n} counts the links."""
    return "\n".join([header, *(row.format(a=a, b=b, n=n) for n, (a, b) in enumerate(RING, 1))]) + "\n"


def ends(source):
    return [(link.a, link.b) for link in load_scenario(source).network.links]


def capacities(source):
    return [link.capacity for link in load_scenario(source, use_capacities=True).network.links]


@pytest.mark.parametrize(
    "header",
    [
        "StartDevice,StartPort,EndDevice,EndPort",
        "device,port,device,port",
        "Device A,Port A,Device B,Port B",
        "A-End,A-Port,Z-End,Z-Port",
        "hostname,interface,neighbor,neighbor_interface",
        "local_device,local_intf,remote_device,remote_intf",
        "SRCNODE,SRCPORT,DSTNODE,DSTPORT",
        "switch1,port1,switch2,port2",
        "Side A Device,Side A Name Port,Side B Device,Side B Name Port",
        "# node1,if1,node2,if2",
        "leaf,port,spine,port",
    ],
)
@pytest.mark.parametrize("row", ["{a},eth1,{b},eth2", "{a},1,{b},2"])
@pytest.mark.parametrize("speed", [False, True])
def test_a_cabling_table_joins_devices_and_not_ports(write, header, row, speed):
    path = write("cables.csv", ring(header + ",Speed" * speed, row + ",40" * speed))
    assert ends(path) == RING
    assert capacities(path) == [40 if speed else None] * 3


@pytest.mark.parametrize(
    ("header", "row"),
    [
        ("Gerät,Anschluss,Gegenstelle,Buchse,bw", "{a},Gi0/1,{b},Gi0/2,1"),
        ("id,AS1,AS2,cost", "{n},{a},{b},1"),
        ("von,nach,km", "{a},{b},80"),
        ("foo,bar,capacity,note", "{a},{b},1,old"),
        ("src_site,src_device,dst_site,dst_device", "north,{a},north,{b}"),
        ("src_name,src_id,dst_name,dst_id", "{a},x{a},{b},x{b}"),
        ("start,end,source,target", "{n},9,{a},{b}"),
        ("u,v,medium", "{a},{b},fibre"),
        ("Node,Target", "{a},{b}"),
        ("Link speeds today\nstart,end,speed", "{a},{b},1"),
    ],
)
def test_other_headers_with_one_reading(write, header, row):
    assert ends(write("links.csv", ring(header, row))) == RING


@pytest.mark.parametrize(
    "text",
    ["left right\nright far\n", "hub x\nlocal remote\nremote hub\n", "router1 router2\nrouter2 router3\n"],
)
def test_switches_with_the_names_of_headings(write, text):
    assert ends(write("links.txt", text)) == [tuple(line.split()) for line in text.splitlines()]


@pytest.mark.parametrize(
    ("header", "row", "columns"),
    [
        ("rack,here,there,capacity", "r{n},{a},{b},1", "'rack', 'here', 'there'"),
        ("here,slot,there,bay,capacity", "{a},1,{b},1,1", "'here', 'slot', 'there', 'bay'"),
        ("src_host,src_switch,dst_switch", "web,{a},{b}", "'src_host', 'src_switch', 'dst_switch'"),
        ("node1,node2,node3", "0,{n},1", "'node1', 'node2', 'node3'"),
    ],
)
def test_two_readings_are_refused_with_the_columns(write, refusal, header, row, columns):
    assert f"which two of the columns {columns} are a link's ends" in refusal(write("links.csv", ring(header, row)))


def test_one_line_says_how_the_columns_were_read(write, caplog):
    path = write("cables.csv", ring("From,FromPort,To,ToPort,bw", "{a},1,{b},2,5"))
    load_scenario(path)
    assert caplog.messages == [
        f"{path}: reading the columns 'From' and 'To' as the ends, 'bw' as the capacity, "
        "and ignoring 'FromPort', 'ToPort'"
    ]


def test_a_plain_header_needs_no_word(write, caplog):
    load_scenario(write("links.csv", ring("source,target,capacity", "{a},{b},5")))
    assert caplog.messages == []


def test_several_columns_of_speeds(write, refusal):
    assert capacities(write("a.csv", ring("src,dst,used bandwidth,bandwidth", "{a},{b},1,7"))) == [7] * 3
    path = write("b.csv", ring("src,dst,min speed,max speed", "{a},{b},1,7"))
    assert "'min speed', 'max speed' could be the speed" in refusal(path, use_capacities=True)
    assert ends(path) == RING


def gml(attributes, of_graph=""):
    return f"graph [ {of_graph} node [ id 0 ] node [ id 1 ] edge [ source 0 target 1 {attributes} ] ]"


@pytest.mark.parametrize(
    ("name", "text", "megabits"),
    [
        ("a.gml", gml('bandwidth 4 bandwidthUnits "Gb/s"'), 4000),
        ("a.gml", gml('capacity 4 unit "kbps"'), 0.004),
        ("a.gml", gml('bw 4 bw_unit "MB/s"'), 32),
        ("a.gml", gml('LinkSpeed "4" LinkSpeedUnits "G"'), 4000),
        ("a.gml", gml('LinkSpeed "4" LinkSpeedUnits "G" LinkSpeedRaw 4000000000.0'), 4000),
        ("a.gml", gml('bandwidth "4Mbps" bandwidthUnits "Gbps"'), 4),
        ("a.gml", gml("capacity 4", 'capacity_unit "Gbit/s"'), 4000),
        ("a.gml", gml("capacityGbps 4"), 4000),
        ("a.gml", gml("speed 4"), 4),
        ("a.dot", 'graph { a -- b [bandwidth=4, bandwidthUnits="Gbps"] }', 4000),
        ("a.csv", "src,dst,speed unit,speed\na,b,Gbps,4\n", 4000),
        ("a.csv", "src,dst,capacity,unit\na,b,4,GBPS\n", 4000),
    ],
)
def test_a_speed_takes_the_unit_beside_it(write, name, text, megabits):
    assert capacities(write(name, text)) == [megabits]


@pytest.mark.parametrize("attributes", ['delay 250 delayUnits "us"', "latency_us 250", 'delay 250 unit "microseconds"'])
def test_a_delay_takes_the_unit_beside_it(write, attributes):
    assert load_scenario(write("a.gml", gml(attributes))).network.links == (Link("0", "1", delay=0.25),)


def test_an_unknown_unit_is_refused_where_speeds_count(write, refusal):
    path = write("a.gml", gml('bandwidth 4 bandwidthUnits "lanes"'))
    assert "expected a unit of speed, such as Mbps or Gb/s, found 'lanes'" in refusal(path, use_capacities=True)
    assert ends(path) == [("0", "1")]


def test_demands_take_the_unit_of_the_speeds(write, caplog):
    network = write("links.csv", "src,dst,capacity (Gbps)\na,b,2\nb,c,500Mbps\n")
    traffic = write("flows.csv", "src,dst,load (Mbit/s)\na,c,250\n")
    assert capacities(network) == [2, 0.5]
    assert triples(load_scenario(network, traffic=traffic, use_capacities=True)) == [("a", "c", 0.25)]
    assert "multiplying the demands by 0.001" in caplog.text


def test_fields_that_might_matter_are_named(write, caplog):
    text = gml("max_bw 4 colour 2").replace("id 1", 'id 1 type "server"')
    assert capacities(write("a.gml", text)) == [None]
    assert "ignoring the fields 'max_bw';" in caplog.text
    assert "reading 1 as switches, whatever their type" in caplog.text


def node_link(key, names, *links):
    edges = [{"source": a, "target": b} for a, b in links]
    return json.dumps({"nodes": [{key: name} for name in names], "links": edges})


@pytest.mark.parametrize("key", ["name", "label", "id"])
@pytest.mark.parametrize("links", [[(0, 1), (1, 2), (2, 0)], RING])
def test_links_name_their_nodes_or_count_them(write, caplog, key, links):
    assert ends(write("a.json", node_link(key, ["red", "tan", "sky"], *links))) == RING
    assert ("places in the list of nodes" in caplog.text) == (links != RING)


def test_ends_that_could_be_names_or_places(write, refusal):
    assert "ambiguous" in refusal(write("a.json", node_link("name", [2, 0, 1], (0, 1), (1, 2))))
    assert "unknown node '0'" in refusal(write("a.json", node_link("id", [1, 2, 3], (0, 1), (1, 2))))
    assert ends(write("a.json", node_link("id", [2, 0, 1], (0, 1), (1, 2)))) == [("0", "1"), ("1", "2")]


@pytest.mark.parametrize(
    ("header", "row", "columns"),
    [
        ("Device,Port,Neighbor,Source", "{a},e1,{b},lldp", "'Device', 'Neighbor', 'Source'"),
        ("hostname,peer,ip_a,ip_b", "{a},{b},10.0.0.{n},10.0.1.{n}", "'hostname', 'peer', 'ip_a', 'ip_b'"),
    ],
)
def test_a_device_and_its_neighbour_are_not_passed_over(write, refusal, header, row, columns):
    assert f"which two of the columns {columns} are a link's ends" in refusal(write("links.csv", ring(header, row)))


@pytest.mark.parametrize(
    ("header", "row", "capacity", "delay"),
    [
        ("speed,unit,delay,unit", "4,Gbps,250,us", 4000, 0.25),
        ("speed,delay,unit", "4,250,us", 4, 0.25),
        ("delay,unit", "250,us", None, 0.25),
        ("speed,unit", "4,Gigabit", 4000, None),
        ("speed,unit", "4,megabytes per second", 32, None),
    ],
)
def test_a_bare_unit_belongs_to_the_figure_that_it_fits(write, caplog, header, row, capacity, delay):
    path = write("a.csv", f"src,dst,{header}\na,b,{row}\n")
    [link] = load_scenario(path, use_capacities=True).network.links
    assert (link.capacity, link.delay) == (capacity, delay)
    assert "ignoring" not in caplog.text


@pytest.mark.parametrize(
    ("name", "text", "said"),
    [
        ("a.gml", gml('bw 4 delay 2 unit "km"'), "ignoring the fields 'unit'"),
        ("a.gml", gml('bw 4 delay 2 unit "KiB/s"'), "ignoring the fields 'unit'"),
        ("a.gml", gml('bw 4 delay 2 Einheit "Gb/s"'), "ignoring the fields 'Einheit'"),
        ("a.csv", "src,dst,bw,delay,unit\na,b,4,2,km\n", "ignoring the fields 'unit (column 5)'"),
        ("a.csv", "src,dst,bw (Go/s),delay\na,b,4,2\n", "'bw (Go/s)' names no unit that is known"),
        ("a.csv", "src,dst,bw,delay (slots)\na,b,4,2\n", "'delay (slots)' names no unit that is known"),
    ],
)
def test_a_unit_that_is_not_read_is_said(write, caplog, name, text, said):
    [link] = load_scenario(write(name, text), use_capacities=True).network.links
    assert (link.capacity, link.delay) == (4, 2)
    assert said in caplog.text


@pytest.mark.parametrize("header", ["u,v,bw,start,end", "s,t,bw,node,peer"])
def test_a_pair_of_letters_goes_before_words_that_may_mean_something_else(write, header):
    assert ends(write("links.csv", ring(header, "{a},{b},1,x,y"))) == RING


@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("a.csv", "src,dst,speed_gb\na,b,4\n"),
        ("a.csv", "src,dst,speed (G)\na,b,4\n"),
        ("a.dot", 'graph { graph [unit="Gbps"]; a -- b [bw=4] }'),
        ("a.dot", 'graph { bandwidthUnits="Gbps"; a -- b [bw=4] }'),
        ("a.json", '{"unit": "Gbps", "nodes": [{"id": 0}, {"id": 1}], "links": [{"source": 0, "target": 1, "bw": 4}]}'),
    ],
)
def test_the_unit_of_a_whole_file(write, name, text):
    [link] = load_scenario(write(name, text), shape=True).network.links
    assert link.bw == 4000


def test_dot_names_the_fields_that_might_matter(write, caplog):
    assert capacities(write("a.dot", 'graph { a -- b [max_bw=4, uom="Gbps"] }')) == [None]
    assert "ignoring the fields 'max_bw', 'uom';" in caplog.text
