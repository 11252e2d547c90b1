"""Traffic tables with protocols, ports, addresses and times: lists of flows, series, and flow exports."""

import pytest

from p4replica.topologies.load import load_scenario
from tests.topologies.samples import triples

RECORDS = [("10.0.0.1", "10.0.0.3", 5001, 22, "TCP", 700), ("10.0.0.2", "10.0.0.1", 5002, 123, "UDP", 76)]


@pytest.fixture
def load(write):
    return lambda text, **flags: load_scenario("line3", traffic=write("flows.csv", text), **flags)


def services(scenario):
    return [(flow.src, flow.dst, flow.demand, flow.proto, flow.sport, flow.dport) for flow in scenario.flows]


@pytest.mark.parametrize(
    "header",
    [
        "time,src_ip,dst_ip,src_port,dst_port,protocol,packets,bytes",
        "ts,sa,da,sp,dp,pr,ipkt,ibyt",
        "firstSeen,srcAddr,dstAddr,srcPort,dstPort,proto,packets,bytes",
        "FIRST_SWITCHED,IPV4_SRC_ADDR,IPV4_DST_ADDR,L4_SRC_PORT,L4_DST_PORT,PROTOCOL,IN_PKTS,IN_BYTES",
        "flowStart,sourceIPv4Address,destinationIPv4Address,sourceTransportPort,destinationTransportPort,"
        "protocolIdentifier,packetDeltaCount,octetDeltaCount",
        "StartTime,SrcAddr,DstAddr,Sport,Dport,Proto,TotPkts,TotBytes",
        "sTime,sIP,dIP,sPort,dPort,protocol,packets,bytes",
        "start,srcaddr,dstaddr,srcport,dstport,protocol,packets,bytes",
        "#fields,ts,id.orig_h,id.resp_h,id.orig_p,id.resp_p,proto,orig_pkts,orig_bytes",
    ],
)
def test_a_flow_export_gives_its_bytes_between_the_owners(load, header):
    rows = [f"179000000{n},{a},{b},{sp},{dp},{pr},3,{size}" for n, (a, b, sp, dp, pr, size) in enumerate(RECORDS)]
    scenario = load("\n".join([header, *rows, rows[0]]))
    assert services(scenario) == [("s1", "s3", 1400, 6, 5001, 22), ("s2", "s1", 76, 17, 5002, 123)]
    assert {flow.start for flow in scenario.flows} == {0}


def test_what_else_nfdump_writes(load, caplog):
    scenario = load(
        "ts,sa,da,sp,dp,pr,ibyt,obyt\n"
        "2026-01-05 09:00:00,10.0.0.1,10.0.0.2,5001,80,TCP,100,900\n"
        "2026-01-05 09:00:01,10.0.0.1,10.0.0.3,0,2048,ICMP,84,0\n"
        "2026-01-05 09:00:02,10.0.0.1,10.0.0.3,0,0,1,16,0\n"
        "2026-01-05 09:00:03,10.0.0.3,10.0.0.2,0,0,GRE,60,0\n"
        "2026-01-05 09:00:04,fe80::1,fe80::2,0,0,ICMP6,72,0\n"
        "2026-01-05 09:00:05,10.0.0.1,224.0.0.251,5353,5353,UDP,90,0\n"
        "2026-01-05 09:00:06,10.0.0.2,10.0.0.3,0,0,0,40,0\n"
        "Summary\nflows,bytes,packets\n6,1322,9\n"
    )
    assert services(scenario) == [
        ("s1", "s2", 100, 6, 5001, 80),
        ("s2", "s1", 900, 6, 80, 5001),
        ("s1", "s3", 100, 1, None, None),
        ("s3", "s2", 60, 47, None, None),
        ("s2", "s3", 40, None, None, None),
    ]
    assert "adding up 'ibyt' from 'sa' to 'da' as the demands, and ignoring the column 'ts'" in caplog.text
    assert "(IPv6: 1, multicast or broadcast: 1)" in caplog.text


def test_ports_without_demands(load, caplog):
    scenario = load("src,dst,proto,dport,note\ns1,s3,tcp,25,mail\ns2,s1,,,\ns1,s3,TCP,25,again\n")
    assert services(scenario) == [("s1", "s3", 2, 6, None, 25), ("s2", "s1", 1, None, None, None)]
    assert "each row has a demand of 1, and ignoring the column 'note'" in caplog.text


def test_what_is_no_protocol_or_port_is_said(load, caplog):
    scenario = load("src,src port,dst,protocol,demand\ns1,eth1,s3,HTTP,2\n")
    assert services(scenario) == [("s1", "s3", 2, None, None, None)]
    assert "ignoring the column 'src port'" in caplog.text
    assert "unknown protocols 'HTTP'" in caplog.text


@pytest.mark.parametrize(
    ("header", "times"),
    [
        ("time", ["9:00", "9:15"]),
        ("Timestamp (s)", ["0", "300"]),
        ("t", ["1", "2"]),
        ("interval_id", ["1", "2"]),
        ("date,hour", ["2026-01-05,9", "2026-01-05,10"]),
        ("start,end", ["09:00,09:15", "09:15,09:30"]),
        ("Zeitpunkt", ["05.01.2026 09:00", "05.01.2026 09:15"]),
    ],
)
@pytest.mark.parametrize("amount", ["demand", "bytes"])
def test_a_series_in_rows_gives_its_mean(load, caplog, header, times, amount):
    first, second = times
    text = f"{header},src,dst,{amount}\n{first},s1,s3,4\n{first},s2,s1,6\n{second},s1,s3,8\n"
    assert triples(load(text)) == [("s1", "s3", 6), ("s2", "s1", 3)]
    assert "the mean of its 2 matrices" in caplog.text
    assert triples(load(text, matrix=2)) == [("s1", "s3", 8)]


@pytest.mark.parametrize(
    "text",
    [
        ",".join(f"Column{n}" for n in range(1, 11)) + "\nMon,0,0,2,0,0,0,0,0,0\nTue,0,0,4,0,0,0,0,0,0\n",
        "time," + ",".join(f"V{n}" for n in range(1, 10)) + "\n9:00,0,0,3,0,0,0,0,0,0\n",
        "time," + ",".join(f"V{n}" for n in range(1, 10)) + "\n9:00,0,0,3,0,0,0,0,0,0\nTotal,0,0,9,0,0,0,0,0,0\n",
        "V1,V2,V3\n0,0,3\n0,0,0\n0,0,0\n",
        "Column1,Column2,Column3\ns1,s3,3\n",
    ],
)
def test_a_header_that_only_numbers_the_columns(load, caplog, text):
    assert triples(load(text)) == [("s1", "s3", 3)]
    assert "only numbers the columns" in caplog.text


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("src,dst,dport,vlan,menge\ns1,s3,80,7,2\n", "if it is 'menge', rename it to 'demand'"),
        ("src,dst,dport\ns1,s3,80\ns1,s2,http\n", "line 3, dport: expected a whole number, found 'http'"),
        ("src,dst,bytes\n10.0.0.1,192.0.2.1,5\n", "no host owns the address 192.0.2.1"),
        ("time,src,dst,demand\n1,s1,s3,1\n,s1,s3,1\n", "line 3: this row has no time"),
        ("src,dst,proto,start\ns1,s3,icmp,0\ns1,s3,icmp,2\n", "an earlier flow has the very same packets"),
        ("r1,r2,r3\n0,0,3\n0,0,0\n0,0,0\n", "names no switch"),
    ],
)
def test_bad_table(write, refusal, text, message):
    assert message in refusal("line3", traffic=write("flows.csv", text))


@pytest.mark.parametrize(("heading", "times"), [("Zeit", "09:00 09:15"), ("time_ms", "0 500"), ("year", "2024 2025")])
def test_the_time_may_be_the_last_column(load, heading, times):
    first, second = times.split()
    assert triples(load(f"src,dst,demand,{heading}\ns1,s3,4,{first}\ns1,s3,8,{second}\n")) == [("s1", "s3", 6)]


@pytest.mark.parametrize(("heading", "times"), [("period", "10 20"), ("interval", "1 5"), ("seen", "09:00 09:15")])
def test_flows_that_each_have_a_period_are_no_series(load, caplog, heading, times):
    first, second = times.split()
    scenario = load(f"src,dst,demand,{heading}\ns1,s3,4,{first}\ns2,s1,8,{second}\n")
    assert triples(scenario) == [("s1", "s3", 4), ("s2", "s1", 8)]
    assert f"ignoring the column '{heading}'" in caplog.text


def test_rows_that_may_be_a_series_are_not_added_up_in_silence(load, caplog):
    assert triples(load("Tag,src,dst,demand\nMo,s1,s3,4\nDi,s1,s3,8\n")) == [("s1", "s3", 4), ("s1", "s3", 8)]
    assert "rows with the same ends add up, unless a column is headed 'time'" in caplog.text


def test_a_table_with_demands_is_no_export(load):
    text = "time,src,dst,proto,bytes,demand\n1,s1,s3,6.0,900,4\n2,s1,s3,6.0,900,8\n"
    assert services(load(text)) == [("s1", "s3", 6, 6, None, None)]


@pytest.mark.parametrize(("heading", "cell"), [("port", "80"), ("dport", "https")])
def test_no_port_is_suggested_for_a_column_of_ports(load, caplog, heading, cell):
    load(f"src,dst,{heading},demand\ns1,s3,{cell},4\n")
    assert caplog.messages[0].endswith(f"ignoring the column '{heading}'; ports are numbers under 'sport' or 'dport'")


@pytest.mark.parametrize("heading", ["start (ms)", "stop_us"])
def test_a_start_in_another_unit_is_not_read_as_seconds(write, refusal, heading):
    path = write("flows.csv", f"src,dst,demand,{heading}\ns1,s3,4,5\n")
    assert f"'{heading}' must be in seconds" in refusal("line3", traffic=path)
