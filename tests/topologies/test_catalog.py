"""The table of formats: what it refuses by name, what its messages list, and that the manual follows it."""

import bz2
import gzip
import io
import subprocess
import sys
import tarfile
import zipfile
from pathlib import Path

import pytest

from p4replica.topologies.formats.catalog import FORMATS
from p4replica.topologies.limits import MAX_FILE_BYTES
from tests.topologies.samples import FIXTURES


def tar():
    file = io.BytesIO()
    with tarfile.open(fileobj=file, mode="w:gz") as archive:
        archive.add(FIXTURES / "flat.txt", "flat.txt")
    return file.getvalue()


UNREAD = [
    ("a.py", "print(1)\n", "Mininet"),
    ("a", '"""A line."""\nfrom mininet.topo import Topo\nopen("was-run", "w")\n', "it is never run"),
    ("a", b"snoop\0\0\0\0\0\0\2", "editcap -F pcapng"),
    ("a", b"GMBU\0\2\1\0", "Packet capture"),
    ("a.pcap", "<html>Not found</html>", "neither pcap nor pcapng"),
    ("a", "1 @West,+XA + bb (1) -> <2> =a.example r0\n", "use the weights.intra"),
    ("a", "3 2\n0 5 7\n1 2 0\n2 1 1\n0 1 9\n1 2 9\n", "Inet"),
    ("a", "# link index type\nA,B 1 0\nB,A 2 0\n*,A 3 1\n", "Abilene"),
    ("a", "router\nA NA 1 1\nB NA 2 2\nlink\nA B 10 1\n", "ndnSIM"),
    ("a", "3 1 2\n2\n0 2 10Gbps 1us 0\n1 2 10Gbps 1us 0\n", "ns-3"),
    ("a.json", '{"program": "a.p4", "targets": {"mininet": {"num-hosts": 2}}}', "p4lang's p4app.json"),
    ("a.json", '{"topology": {"nodes": [{"node_id": "1"}], "links": []}}', "GNS3"),
    ("a.gns3", '{"topology": {}}', "GNS3 project"),
    ("a", "Date first seen  Proto   Src IP Addr:Port   Dst IP Addr:Port  Bytes\n", "nfdump -o csv"),
    ("a.xls", b"\xd0\xcf\x11\xe0\xa1\xb1", "save it as CSV"),
    ("a.pkl", "(lp0\n.", "pickle"),
    ("a.bz2", bz2.compress(b"a b\n"), "unpack it"),
    ("a.tgz", tar(), "unpack it"),
]


@pytest.mark.parametrize(("name", "content", "words"), UNREAD, ids=[words for *_, words in UNREAD])
def test_what_is_not_read_is_refused_by_name(write, refusal, name, content, words):
    path = write(name, content)
    for message in (refusal(path), refusal("line3", traffic=path)):
        assert message.startswith(f"{path}: this kind of file is not read")
        assert words in message.removeprefix(str(path))


def test_a_file_in_the_wrong_place(refusal):
    assert "TOTEM traffic matrix holds traffic, not a network; give it to --traffic" in refusal(FIXTURES / "intra.xml")
    message = refusal("line3", traffic=FIXTURES / "line.brite")
    assert "BRITE holds a network, not traffic" in message
    assert [each.name for each in FORMATS if each.traffic and each.name not in message] == []


@pytest.mark.parametrize("text", ["Notes on the lab's network\nAsk before you move a cable\n", "<html></html>"])
def test_an_unknown_format_gets_the_list(write, refusal, text):
    message = refusal(write("a", text))
    assert [each.name for each in FORMATS if each.network and each.name not in message] == []


def test_the_manual_lists_every_format():
    manual = (Path(__file__).parents[2] / "docs" / "formats.md").read_text(encoding="utf-8")
    holds = {(True, False): "A network", (False, True): "Traffic", (True, True): "Either"}
    read = [f"| {f.name} | {f.told_by} | {holds[bool(f.network), bool(f.traffic)]} |" for f in FORMATS if not f.instead]
    unread = [f"| {f.name} | {f.told_by} | {f.instead[0].upper()}{f.instead[1:]} |" for f in FORMATS if f.instead]
    for rows in (read, unread):
        table = "|---|---|---|\n" + "\n".join(rows) + "\n\n"
        assert table in manual, f"docs/formats.md should have:\n{table}"


def test_the_size_limit_holds_for_what_a_file_unpacks_to(write, refusal):
    mebibyte = gzip.compress(b"a b\n" * 2**18)
    assert "unpacks to is over the limit" in refusal(write("a.gz", mebibyte * (MAX_FILE_BYTES // 2**20 + 1)))
    assert "cut off" in refusal(write("a.gz", mebibyte[:-20]))
    file = io.BytesIO()
    with zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as book:
        book.writestr("xl/workbook.xml", bytes(MAX_FILE_BYTES + 1))
    assert "unpacks to is over the limit" in refusal("line3", traffic=write("a.xlsx", file.getvalue()))


def test_a_text_file_needs_no_heavy_library():
    code = (
        "import sys; from p4replica.topologies.load import load_scenario; load_scenario(sys.argv[1]);"
        "print(*{'networkx', 'numpy', 'openpyxl', 'yaml', 'defusedxml'} & set(sys.modules))"
    )
    done = subprocess.run([sys.executable, "-c", code, FIXTURES / "links.txt"], capture_output=True, text=True)
    assert (done.stdout, done.stderr) == ("\n", "")
