"""Rocketfuel's weights.intra and latencies.intra: each direction of a link, with one number."""

from p4replica.topologies.draft import Draft, switches_of
from p4replica.topologies.formats.links import Links
from p4replica.topologies.formats.records import records
from p4replica.topologies.formats.source import Source


def read_rocketfuel(source: Source) -> Draft:
    """The network of either file. They look alike, so only its name says that one holds milliseconds."""
    value = "latency" if "latenc" in source.file_name else "weight"
    links = Links(source.origin, source.speeds)
    for record in records(source):
        link = record.fields(f"from to {value}")
        if len(record.words) > len(link):
            raise record.line.expected(f"'from to {value}'")
        link[value].number()
        links.add(link["from"].name(), link["to"].name(), record.attributes(link))
    return links.draft(switches_of(links.found), directed=True)
