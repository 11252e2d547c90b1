"""Traffic as other programs save it, and files that hold several matrices."""

import gzip
import io
import json
import pickle
import re
import zipfile

import numpy as np
import pytest

import p4replica
from p4replica.cli.main import main
from p4replica.topologies.load import load_scenario
from tests.topologies.samples import FIXTURES, MEAN, SERIES, TRAFFIC, npy, triples, xlsx

SEVERAL = {
    "flat.txt": TRAFFIC["flat.txt"],
    "times.csv": "2024-01-01 00:00,0,0,1,0,0,0,0,0,0\n2024-01-01 00:05,0,0,2,0,0,0,0,8,0\n",
    "pandas.csv": "0,1,2,3,4,5,6,7,8\n0,0,1,0,0,0,0,0,0\n0,0,2,0,0,0,0,8,0\n",
    "pandas-index.csv": ",0,1,2,3,4,5,6,7,8\n0,0,0,1,0,0,0,0,0,0\n1,0,0,2,0,0,0,0,8,0\n",
    "commas.csv": "0;0;1,0;0;0;0;0;0;0\n0;0;2,0;0;0;0;-;8;0\n",
    "intra.xml": TRAFFIC["intra.xml"],
    "series.npy": npy(SERIES),
    "flat.npy": npy(SERIES.reshape(2, 9).astype(">f4")),
    "fortran.npy": npy(np.asfortranarray(SERIES)),
    "days.xlsx": xlsx(
        notes=[["Measured at the core"]],
        monday=[["src", "dst", "demand"], ["s1", "s3", 1]],
        hidden=[["s1", "s2", 99]],
        tuesday=[[None, "s2", "s3"], ["s1", None, 2], ["s3", 8.0]],
    ),
}
SINGLE = {
    "square.npy": npy(SERIES.mean(axis=0)),
    "line.npy": npy(SERIES.mean(axis=0).ravel()),
    "line.txt": "0 0 1.5 0 0 0 0 4 0",
    "labels-last.csv": "s1,s2,s3,\n0,0,1.5,s1\n0,0,0,s2\n0,4,0,s3\n",
    "labels-inside.csv": "s2,source,s3\n,s1,1.5\n4,s3,\n",
    "gaps.csv": ",,1.5,0,0,0,0,4,0\n",
    "excel-pivot.csv": "Sum of demand,Column Labels,,\nRow Labels,s2,s3,Grand Total\ns1,,1.5,1.5\ns3,4,,4\n"
    "Grand Total,4,1.5,5.5\n",
    "pandas-pivot.csv": "dst,s2,s3\nsrc,,\ns1,,1.5\ns3,4,\n",
    "offset.xlsx": xlsx(flows=[[None, "Traffic"], [], [None, "From", "To", "Rate"], *([None, *row] for row in MEAN)]),
    "bare.xlsx": xlsx(matrix=SERIES.mean(axis=0).tolist()),
}


@pytest.mark.parametrize("name", TRAFFIC | SEVERAL | SINGLE)
def test_every_format_gives_the_traffic(write, caplog, name):
    path = write(name, (TRAFFIC | SEVERAL | SINGLE)[name])
    assert triples(load_scenario("line3", traffic=path)) == MEAN
    assert ("the mean of its 2 matrices" in caplog.text) == (name in SEVERAL)
    assert triples(load_scenario("line3", traffic=write("packed.gz", gzip.compress(path.read_bytes())))) == MEAN


@pytest.mark.parametrize("name", SEVERAL)
def test_one_matrix_is_picked(write, refusal, caplog, name):
    path = write(name, SEVERAL[name])
    assert triples(load_scenario("line3", traffic=path, matrix=1)) == [("s1", "s3", 1)]
    assert triples(load_scenario({"topology": "line3", "traffic": path}, matrix=2)) == [
        ("s1", "s3", 2),
        ("s3", "s2", 8),
    ]
    assert "the mean of" not in caplog.text
    assert refusal("line3", traffic=path, matrix=3) == f"--matrix 3: {path} holds 2 matrices"


def test_the_matrix_flag(capsys):
    assert main(["plan", "line3", "--traffic", str(FIXTURES / "flat.txt"), "--matrix", "2", "--json"]) == 0
    assert [flow["demand"] for flow in json.loads(capsys.readouterr().out)["flows"]] == [2, 8]
    assert triples(p4replica.plan("line3", traffic=FIXTURES / "flat.txt", matrix=1).scenario) == [("s1", "s3", 1)]
    assert main(["emulate", "--plan", "plan.json", "--matrix", "2"]) == 2
    assert "does not go with --matrix" in capsys.readouterr().err


def test_a_matrix_that_cannot_be_picked(refusal):
    for source in ("line3", load_scenario("line3"), FIXTURES / "sndlib.xml", {"topology": "line3", "flows": []}):
        assert "name one with --traffic" in refusal(source, matrix=1)
    assert "holds one matrix" in refusal("line3", traffic=FIXTURES / "pivot.csv", matrix=2)
    assert "--matrix: expected a whole number of at least 1" in refusal("line3", matrix=0)


def test_square_matrices_one_below_the_other(write):
    path = write("t.txt", "0 0 0 1\n" + "0 0 0 0\n" * 3 + "\n0 0 0 3\n" + "0 0 0 0\n" * 3)
    assert triples(load_scenario("line4", traffic=path)) == [("s1", "s4", 2)]


def test_numbers_count_the_switches_that_were_left_out(write):
    graph = "NODES 3\nlabel x y\n9 0 0\n7 0 0\n5 0 0\nEDGES 1\nlabel src dest weight bw delay\ne 1 2 1 1 1\n"
    network = write("a.graph", graph)
    for text in ("DEMANDS 1\nlabel src dest bw\nd 1 2 6\n", "0 0 0 0 0 6 0 0 0\n", "0 6\n0 0\n"):
        assert triples(load_scenario(network, traffic=write("t.txt", text))) == [("7", "5", 6)]


def test_totem_demands_take_the_unit_of_speeds_that_bind():
    files = {"source": FIXTURES / "domain.xml", "traffic": FIXTURES / "intra.xml"}
    assert triples(load_scenario(**files)) == MEAN
    assert triples(load_scenario(**files, use_capacities=True)) == [("s1", "s3", 0.0015), ("s3", "s2", 0.004)]


def test_a_corner_that_says_the_rows_are_destinations(write, caplog):
    load_scenario("line3", traffic=write("t.csv", SINGLE["pandas-pivot.csv"]))
    assert "the corner says" not in caplog.text
    load_scenario("line3", traffic=write("t.csv", "dst,s2,s3\ns1,,1.5\n"))
    assert "reading each row as a source, though the corner says 'dst'" in caplog.text


def test_formulas_give_their_saved_results(write):
    # openpyxl saves no results, so they are put in as a spreadsheet program leaves them.
    book, file = xlsx(a=[[None, "s2", "s3"], ["s1", "=A9", "=3/2"], ["s3", 4]]), io.BytesIO()
    with zipfile.ZipFile(io.BytesIO(book)) as parts, zipfile.ZipFile(file, "w") as saved:
        for name in parts.namelist():
            part = re.sub(rb"(<f>3/2</f>).*?</c>", rb"\1<v>1.5</v></c>", parts.read(name))
            saved.writestr(name, re.sub(rb"><f>A9</f>.*?</c>", b' t="str"><f>A9</f><v></v></c>', part))
    assert triples(load_scenario("line3", traffic=write("t.xlsx", file.getvalue()))) == MEAN


class Trap:
    def __init__(self, path):
        self.path = path

    def __reduce__(self):
        return open, (str(self.path), "w")


def test_nothing_is_unpickled(write, refusal, tmp_path):
    trap = Trap(tmp_path / "was-run")
    assert "pickled" in refusal("line3", traffic=write("t.npy", npy(np.array([trap]), allow_pickle=True)))
    assert "Python pickle" in refusal("line3", traffic=write("t.npy", pickle.dumps(trap)))
    assert not trap.path.exists()


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("t.txt", "0 1 2 3 0 1 2 3\n", "must be 3 by 3, or 9 values on a line, and this has rows of 8 values"),
        ("t.txt", "0 0 1 0 0 0 0 0 0\n0 0 1 0\n", "line 2: the matrix must be 3 by 3"),
        ("t.txt", "0 0 9 0 0 0 0 0 0\n0 0 -1 0 0 0 0 0 0\n", "line 2, column 3: expected a number of at least 0"),
        ("t.txt", "0 0 9 0 0 0 0 0 0\n0 0 nan 0 0 0 0 0 0\n", "line 2, column 3: expected a number, found 'nan'"),
        ("t.npy", npy(SERIES * [[[9]], [[-1]]]), "matrix 2, from s1 to s3: expected a number of at least 0"),
        ("t.txt", "0 0 n/a 0 0 0 0 0 0\n", "line 1, column 3: expected a number, found 'n/a'"),
        ("t.npy", npy(SERIES)[:-8], "cut off"),
        ("t.npy", npy(np.ones((4, 3))), "the array has the shape (4, 3)"),
        ("t.npy", npy(np.ones((3, 3), complex)), "complex128 values"),
        ("t.npy", npy(np.float64(1)), "neither a matrix nor a series"),
        ("t.xlsx", xlsx(a=[["src", "dst", "demand"], [], ["s1", "s33", 1]]), "sheet a, line 3, dst: unknown switch"),
        ("t.xlsx", xlsx(a=[[None, "s2", "s3"], ["s1", "=1+1", 2]]), "line 2: a formula has no result"),
        ("t.xlsx", xlsx(a=[]), "the workbook is empty"),
        ("t.demands", TRAFFIC["line.demands"].replace(b"S 3", b"S 4"), "is the file cut off?"),
        ("t.demands", TRAFFIC["line.demands"].replace(b"0 2", b"0 3"), "line 3, dest: expected a whole number"),
        ("t.xml", "<TrafficMatrixFile><InterTM/></TrafficMatrixFile>", "has no <IntraTM>"),
    ],
    ids=lambda value: str(value)[:20].encode("ascii", "ignore").decode(),
)
def test_bad_traffic(write, refusal, name, content, message):
    path = write(name, content)
    found = refusal("line3", traffic=path)
    assert found.startswith(str(path))
    assert message in found
