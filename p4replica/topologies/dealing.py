"""Deal the addresses of a capture that no host owns out to the hosts, as prefixes with about equal shares of packets.

The unowned addresses start as one prefix. The busiest prefix is split until all are small, and each then goes to the
host that has the fewest packets so far. A prefix may lie within another, since the longest one decides the owner.
"""

import heapq
import random
from bisect import bisect_left
from collections import Counter
from collections.abc import Iterable, Mapping
from ipaddress import IPv4Network
from typing import NamedTuple

from p4replica.captures.packets import CapturedPacket
from p4replica.topologies.addresses import Owners, addressed_hosts
from p4replica.topologies.model import Network

SAMPLED_PACKETS = 50_000
"""The shares are judged from this many packets, drawn from the whole capture, so that its size costs no memory."""
PARTS_OF_A_SHARE = 4
"""A prefix is small enough once this many like it make one host's share."""
MOST_PREFIXES_PER_HOST = 6
MOST_PREFIXES = 1000
"""Every prefix takes table entries in every switch."""


class _Part(NamedTuple):
    """A prefix with the sampled addresses, in rising order, that no longer prefix has taken from it."""

    packets: int
    prefix: IPv4Network
    addresses: list[int]


def deal_addresses(packets: Iterable[CapturedPacket], network: Network, seed: int) -> dict[str, list[IPv4Network]]:
    """Return the prefixes to put behind each host so that both ends of every packet have an owner."""
    owners = Owners(addressed_hosts(network))
    if None not in owners.names:
        return {}
    draws = random.Random(f"addresses {seed}")
    sample = _sample_addresses(packets, owners, draws)
    shares = {host.name: 0 for host in network.hosts}
    unowned = {}
    for address, count in sample.items():
        owner = owners.owner_of(address)
        if owner is None:
            unowned[address] = count
        else:
            shares[owner] += count
    if not unowned:
        return {}
    small_enough = sample.total() / len(shares) / PARTS_OF_A_SHARE
    most_parts = min(MOST_PREFIXES_PER_HOST * len(shares), MOST_PREFIXES)
    return _hand_out(_split_up(unowned, small_enough, most_parts), shares, draws)


def _sample_addresses(packets: Iterable[CapturedPacket], owners: Owners, draws: random.Random) -> Counter[int]:
    """Count both addresses of a fair sample of the packets, and list the lowest and highest unowned address too."""
    sample: list[tuple[int, int]] = []
    lowest, highest = 2**32, -1
    for number, packet in enumerate(packets):
        ends = packet.src, packet.dst
        for address in ends:
            if not lowest <= address <= highest and owners.owner_of(address) is None:
                lowest = min(lowest, address)
                highest = max(highest, address)
        if number < SAMPLED_PACKETS:
            sample.append(ends)
        elif (place := int(draws.random() * (number + 1))) < SAMPLED_PACKETS:
            sample[place] = ends
    counts = Counter(address for ends in sample for address in ends)
    if lowest <= highest:
        counts.update({lowest: 0, highest: 0})
    return counts


def _split_up(packets_at: Mapping[int, int], small_enough: float, most_parts: int) -> list[_Part]:
    """Cover the addresses with prefixes, each of which has few packets or a single address."""

    def part_of(addresses: list[int], prefix: IPv4Network | None = None) -> _Part:
        packets = sum(packets_at[address] for address in addresses)
        return _Part(packets, prefix or _prefix_around(addresses), addresses)

    parts = [part_of(sorted(packets_at))]
    while len(parts) < most_parts:
        too_busy = [part for part in parts if part.packets > small_enough and len(part.addresses) > 1]
        if not too_busy:
            break
        busiest = max(too_busy)
        _, upper_half = _prefix_around(busiest.addresses).subnets()
        middle = bisect_left(busiest.addresses, int(upper_half.network_address))
        fewer, more = sorted((busiest.addresses[:middle], busiest.addresses[middle:]), key=len)
        parts.remove(busiest)
        # One side keeps the whole prefix, so that the addresses that are not in the sample keep an owner.
        parts += [part_of(fewer), part_of(more, busiest.prefix)]
    return parts


def _prefix_around(addresses: list[int]) -> IPv4Network:
    """Return the longest prefix that holds all of some sorted addresses."""
    differing_bits = (addresses[0] ^ addresses[-1]).bit_length()
    return IPv4Network((addresses[0], 32 - differing_bits), strict=False)


def _hand_out(parts: list[_Part], shares: Mapping[str, int], draws: random.Random) -> dict[str, list[IPv4Network]]:
    """Give each prefix, the busiest first, to the host that has the fewest packets. The seed settles ties."""
    hosts = [(packets, draws.random(), name) for name, packets in shares.items()]
    heapq.heapify(hosts)
    dealt: dict[str, list[IPv4Network]] = {}
    for part in sorted(parts, reverse=True):
        packets, rank, name = hosts[0]
        dealt.setdefault(name, []).append(part.prefix)
        heapq.heapreplace(hosts, (packets + part.packets, rank, name))
    return {name: sorted(prefixes) for name, prefixes in dealt.items()}
