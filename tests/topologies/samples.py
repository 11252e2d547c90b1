"""One small network and its traffic, in every format."""

import io
from pathlib import Path

import numpy as np
import openpyxl

FIXTURES = Path(__file__).parent / "fixtures"
# The mean of these has 1.5 from s1 to s3, and 4 from s3 to s2.
SERIES = np.array([[[0, 0, 1], [0, 0, 0], [0, 0, 0]], [[0, 0, 2], [0, 0, 0], [0, 8, 0]]])
MEAN = [("s1", "s3", 1.5), ("s3", "s2", 4)]


def npy(array, **flags):
    file = io.BytesIO()
    np.save(file, array, **flags)
    return file.getvalue()


def xlsx(**sheets):
    book, file = openpyxl.Workbook(), io.BytesIO()
    book.remove(book.active)
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        sheet.sheet_state = "hidden" if title == "hidden" else "visible"
        for row in rows:
            sheet.append(row)
    book.save(file)
    return file.getvalue()


def triples(scenario):
    return [(flow.src, flow.dst, flow.demand) for flow in scenario.flows]


TRAFFIC = {
    name: (FIXTURES / name).read_bytes()
    for name in ("line.demands", "sndlib.xml", "intra.xml", "flat.txt", "pivot.csv")
} | {"series.npy": npy(SERIES), "flows.xlsx": xlsx(flows=[["src", "dst", "demand"], *MEAN])}
NETWORKS = {
    path.name: path.read_bytes()
    for path in sorted(FIXTURES.iterdir())
    if path.name not in TRAFFIC.keys() - {"sndlib.xml"}
} | {"links.xlsx": xlsx(links=[["from", "to", "bw", "latency"], ["s1", "s2", 10, 5], ["s2", "s3", 20, 1.5]])}
