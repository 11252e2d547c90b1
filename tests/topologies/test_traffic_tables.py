import pytest

from p4replica.topologies.load import load_scenario

NETWORK = {"topology": {"links": [["Kraków", "New York"], ["New York", "c"]]}, "states": {"count": None, "two": None}}
CLEAN = "src,dst,demand\nKraków,c,1.5\nNew York,Kraków,1200\n"
EXPECTED = [("Kraków", "c", 1.5), ("New York", "Kraków", 1200)]
SAME = {
    "clean": CLEAN,
    "bom": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.replace(",", "\t").encode("utf-16"),
    "utf-16 without a mark": CLEAN.encode("utf-16-be"),
    "windows-1252": CLEAN.encode("cp1252"),
    "decomposed accents": CLEAN.replace("ó", "o\u0301"),
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "decimal commas": "sep=;\nFrom;To;Traffic\nKraków;c;1,5\nNew York;Kraków;1.200,0\n",
    "thousands": 'src,dst,demand\nKraków,c,1.5\nNew York,Kraków,"1,200.00"\n',
    "thousands with spaces": "src;dst;demand\nKraków;c;1,500\nNew York;Kraków;1\u00a0200\n",
    "padding": ' src , dst , demand ,\n\n "Kraków" , c , 1.5 ,\n,,,\n New York,Kraków,1.2e3\n,,,\n',
    "title": 'Traffic from source to destination\n"Draft" of,2024\n\n' + CLEAN,
    "headings": "Rate (Mbit/s),DESTINATION_NODE,SourceID,Remarks\n1.5,c,Kraków,x\n1200,Kraków,New York,\n",
    "exact heading wins": "src,dst,weight,demand\nKraków,c,7,1.5\nNew York,Kraków,7,1200\n",
    "no header": "Monday\n# measured\n" + CLEAN.partition("\n")[2],
    "commented header": '# dst src demand\nc  Kraków 1.5\nKraków "New York"\t1200\n',
    "zeros and a diagonal": CLEAN + "c,Kraków,0\nc,c,4\n",
    "matrix": ",Kraków,New York,c\nKraków,0,0,1.5\nNew York,1200,9,0\nc,0,0.0,0\n",
    "untidy matrix": "Load\n\nfrom\\to;C;KRAKÓW;NEW YORK;\nKraków;1,5;-;;\nNew York;;1200;-;\nc;-;;;\n",
    "matrix from R": '"Kraków" "New York" "c"\n"Kraków" 0 0 1.5\n"New York" 1200 0 0\n"c" 0 0 0\n',
    "matrix without row names": "Kraków,New York,c\n0,0,1.5\n1200,0,0\n0,0,0\n",
    "bare matrix": "0.0e+00 0.0e+00 1.5e+00\n1.2e+03 0 0\n0 0 0\n",
    "yaml": "flows:\n- {src: Kraków, dst: c, demand: 1.5}\n- {src: New York, dst: Kraków, demand: 1200}\n",
}


def triples(scenario):
    return [(flow.src, flow.dst, flow.demand) for flow in scenario.flows]


@pytest.mark.parametrize("form", SAME)
def test_every_form_gives_the_clean_result(write, form):
    assert triples(load_scenario(NETWORK, traffic=write("traffic.txt", SAME[form]))) == EXPECTED


@pytest.mark.parametrize(
    ("form", "warning"),
    [("matrix", "to itself, which needs no link: New York"), ("headings", "'Remarks'"), ("windows-1252", "1252")],
)
def test_what_is_dropped_or_assumed_is_said(write, caplog, form, warning):
    load_scenario(NETWORK, traffic=write("t.csv", SAME[form]))
    assert warning in caplog.text


def test_states_and_times(write):
    text = (
        'src,dst,demand,states,Start (s),stop\nh1,c,1,"two, count",1,2.5\nh1,c,1,two>count\nh1,c,1,none\nh1,c,1,,,3\n'
    )
    flows = load_scenario(NETWORK, traffic=write("t.csv", text)).flows
    assert [(flow.states, flow.start, flow.stop) for flow in flows] == [
        (("two", "count"), 1, 2.5),
        (("two", "count"), 0, None),
        ((), 0, None),
        (("count", "two"), 0, 3),
    ]
    assert flows[0].src_host == "h1"


@pytest.mark.parametrize(
    ("names", "text", "expected"),
    [
        ("abc", "a,b\nb,c\n", [("a", "b", 1), ("b", "c", 1)]),
        ("abc", "a,b,demand\na,b,2\n", [("a", "b", 2)]),
        ("abc", ",a,b\na,0,2\nb,0,0\n", [("a", "b", 2)]),
        ("012", "0,1,2\n1,2,1\n", [("0", "1", 2), ("1", "2", 1)]),
        ("012", ",0,1,2\n0,0,2,0\n1,0,0,0\n2,1,0,0\n", [("0", "1", 2), ("2", "0", 1)]),
    ],
)
def test_switches_that_look_like_headings_or_numbers(write, names, text, expected):
    network = {"topology": {"links": [list(names[:2]), list(names[1:])]}}
    assert triples(load_scenario(network, traffic=write("t.csv", text))) == expected


def test_numbers_that_are_both_rows_and_a_matrix(write, refusal):
    network = {"topology": {"links": [[0, 1], [1, 2]]}}
    assert "ambiguous" in refusal(network, traffic=write("t.csv", "0,1,2\n1,0,2\n2,1,0\n"))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("src,dst,demand\nKrakow,c,1\n", "line 2, src: unknown switch or host 'Krakow'; did you mean 'Kraków'?"),
        ("Krakow,c,1\nc,Kraków,1\n", "line 1, src: unknown switch or host 'Krakow'"),
        ("Kraków,c,1\nsrc,dst,demand\nc,Kraków,1\n", "line 2"),
        (CLEAN + "\nc,Kraków,-2\n", "line 5, demand: expected a number of at least 0, found '-2'"),
        (CLEAN + "c,Kraków,NaN\n", "found 'NaN'"),
        (CLEAN + "c,Kraków,lots\n", "found 'lots'"),
        (CLEAN + "c,Kraków", "line 4, demand: expected a number, found ''"),
        (CLEAN + "c,nowhere,0\n", "unknown switch or host 'nowhere'"),
        (CLEAN + "c,Kraków,1,5\n", "'5' lies beyond the table's 3 columns; quote a cell"),
        (CLEAN + 'c,Kraków,"1,234"\n', "line 4, demand: '1,234' is ambiguous"),
        ("src;dst;demand\nc;Kraków;1.234\n", "'1.234' is ambiguous"),
        ("src\tdst\tdemand\nc\tKraków\t1.234\nc\tKraków\t2,5\n", "'1.234' is ambiguous"),
        ('src,dst,demand,note\nc,Kraków,1,"oops\nKraków,c,1,\n', "line 2: a quote is never closed"),
        ("src,dst,rate,volume\nc,Kraków,1,2\n", "both 'rate' and 'volume' could be the demand column"),
        ("src,dst,demnd\nc,Kraków,2\n", "if it is 'demnd', rename it"),
        ("here,there,much\nc,Kraków,2\n", "the usual header is src,dst,demand"),
        ("src,dst,demand\n", "there is no flow"),
        (",Kraków,c\nKraków,0,1\n", "has no row for c; is the file cut off?"),
        (",Kraków,c\nKraków,0,1\nc,1", "line 3: the matrix must be 2 by 2, and this row has 1"),
        (",Kraków,c\nc,1,0\nc,1,0\n", "the row 'c' is repeated"),
        (",c,c\nc,1,0\n", "the column 'c' is repeated"),
        ("0 1 1 1\n1 0 1 1\n", "the matrix must be 3 by 3"),
    ],
)
def test_bad_table(write, refusal, text, message):
    path = write("t.csv", text)
    found = refusal(NETWORK, traffic=path)
    assert found.startswith(str(path))
    assert message in found
