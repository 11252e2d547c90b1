"""What it costs to cross each link."""

from collections.abc import Mapping

from p4replica.errors import InputError
from p4replica.topologies.delays import link_delays
from p4replica.topologies.model import Link, Network

LINK_COSTS = ("hops", "delay", "weight")


def link_costs(network: Network, link_cost: str) -> Mapping[tuple[str, str], float]:
    """Return the cost of each link by its two ends, in both orders. Raises InputError if a link has no such cost."""
    delays = link_delays(network) if link_cost == "delay" else {}
    costs = {}
    lacking = []
    for link in network.links:
        cost = {"hops": 1.0, "delay": delays.get((link.a, link.b)), "weight": link.weight}[link_cost]
        if cost is None:
            lacking.append(link)
        else:
            costs[link.a, link.b] = costs[link.b, link.a] = cost
    if lacking:
        raise InputError(_lack(network, link_cost, lacking))
    return costs


def _lack(network: Network, link_cost: str, links: list[Link]) -> str:
    first = links[0]
    message = f"{network.name}: the link cost is {link_cost}, and the link {first.a} – {first.b} has no {link_cost}"
    if link_cost == "delay" and network.coordinates:
        message += f", since {first.b if first.a in network.coordinates else first.a} has no coordinates"
    message += f" ({len(links):,} of {len(network.links):,} links have none)" if len(links) > 1 else ""
    return message + ("; --link delay=5ms gives one to such links" if link_cost == "delay" else "")
