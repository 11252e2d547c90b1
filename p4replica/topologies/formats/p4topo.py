"""The topo.txt of the older P4 tutorials: how many switches and hosts there are, and then a link a line."""

from p4replica.errors import InputError
from p4replica.topologies.draft import Draft
from p4replica.topologies.formats.links import Links
from p4replica.topologies.formats.records import records
from p4replica.topologies.formats.source import Source
from p4replica.topologies.formats.tutorials import switch_or_host
from p4replica.topologies.limits import MAX_SWITCHES


def read_p4_topo(source: Source) -> Draft:
    """The network of a topo.txt, whose nodes are s1, s2... and h1, h2..."""
    lines = list(records(source))
    counts = {record.words[0].lower(): record.fields("kind count")["count"] for record in lines[:2]}
    if counts.keys() != {"switches", "hosts"}:
        raise InputError(f"{source.origin}: a topo.txt opens with the two lines 'switches N' and 'hosts N'")
    switches, hosts = (
        [f"{kind[0]}{number + 1}" for number in range(counts[kind].whole(most=MAX_SWITCHES))]
        for kind in ("switches", "hosts")
    )
    nodes = dict.fromkeys(switches + hosts)
    links = Links(source.origin, source.speeds, hosts or None)
    for record in lines[2:]:
        # What some add after the two names, such as ports, has no agreed meaning.
        a, b = (switch_or_host(end, nodes) for end in record.fields("from to").values())
        links.add(a, b, record.line)
    return links.draft(switches)
