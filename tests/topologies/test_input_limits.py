import os
import tracemalloc

import networkx as nx
import pytest

from p4replica.topologies.limits import MAX_FILE_BYTES, MAX_FLOWS, MAX_LINKS, MAX_SWITCHES

ALIASES = "a0: &a0 [x, x]\n" + "".join(f"a{n + 1}: &a{n + 1} [*a{n}, *a{n}]\n" for n in range(60))
ENTITIES = (
    '<!DOCTYPE graphml [<!ENTITY e0 "xx">'
    + "".join(f'<!ENTITY e{n + 1} "&e{n};&e{n};">' for n in range(60))
    + "]><graphml>&e60;</graphml>"
)
TOO_MANY = range(MAX_SWITCHES + 1)
RUNAWAY = {
    "aliases.yaml": (ALIASES, "the aliases expand to over the limit"),
    "entities.graphml": (ENTITIES, "XML entities"),
    # Some versions of libyaml reach a limit of their own first.
    "deep.yaml": ("a: " + "[" * 100_000, "nesting"),
    "just-too-deep.yaml": ("a: " + "[" * 64 + "]" * 64, "nesting is over the limit"),
    "deep.json": ("[" * 100_000, "nesting is over the limit"),
    "just-too-deep.json": ("[" * 65 + "]" * 65, "nesting is over the limit"),
    "deep.gml": ("graph [ " * 100_000, "nesting is over the limit"),
    "deep.graphml": ("<graphml>" * 100_000, "nesting is over the limit"),
    "many.gml": ("graph [" + "".join(f"node [id {n}]" for n in TOO_MANY) + "]", "switches are over the limit"),
    "many.graphml": ("<graphml>" + "".join(f'<node id="{n}"/>' for n in TOO_MANY), "switches are over the limit"),
    "many.edges": ("a b\n" * (MAX_LINKS + 1), "links are over the limit"),
    "long.edges": ("a " + "b" * 300, "over the limit of 256 characters"),
    "spaces.lab.conf": ("a[0]=x" + " " * 100_000 + "'", "expected 'device[0]=domain'"),
}


@pytest.fixture
def frugal_refusal(refusal):
    """Like `refusal`, and fails if getting there took much memory."""

    def message(source, **flags):
        tracemalloc.start()
        try:
            found = refusal(source, **flags)
            assert tracemalloc.get_traced_memory()[1] < 64 * 2**20
        finally:
            tracemalloc.stop()
        return found

    return message


@pytest.mark.parametrize("name", RUNAWAY)
def test_runaway_files(write, frugal_refusal, name):
    content, message = RUNAWAY[name]
    assert message in frugal_refusal(write(name, content))


def test_a_huge_file_is_not_read(write, frugal_refusal):
    path = write("huge.gml", "")
    os.truncate(path, MAX_FILE_BYTES + 1)
    assert "over the limit of 128 MiB" in frugal_refusal(path)


def test_an_endless_stream_is_cut_short(refusal):
    assert "over the limit of 128 MiB" in refusal("/dev/zero")


def test_too_many_flows(write, frugal_refusal):
    rows = write("rows.csv", "s1,s2\n" * (MAX_FLOWS + 2))
    assert "flows are over the limit" in frugal_refusal("line2", traffic=rows)
    matrix = write("matrix.csv", "".join(f",s{n}" for n in range(1, 1501)))
    assert "cells of a matrix are over the limit" in frugal_refusal("line1500", traffic=matrix)
    assert "over the limit" in frugal_refusal({"topology": "line2", "flows": [None] * (MAX_FLOWS + 1)})


def test_too_large_a_graph(refusal):
    assert "switches are over the limit" in refusal(nx.empty_graph(MAX_SWITCHES + 1))
