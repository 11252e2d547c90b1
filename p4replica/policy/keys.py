"""A key as a user types it."""

from collections.abc import Sequence

from p4replica.errors import InputError
from p4replica.policy.names import addresses_of
from p4replica.policy.policy import Policy
from p4replica.policy.statements import PROTOCOLS


def read_key(policy: Policy, state: str, words: Sequence[str]) -> list[int]:
    """Hosts, addresses, protocols and numbers, as many as the policy uses for this state."""
    shapes = [op.does.key for op in reversed(policy.compile().tables.operations) if op.does.state == state]
    parts = [part for word in words for part in ([word] if word in dict(policy.hosts) else word.split(",")) if part]
    if not any(shapes):
        raise InputError(f"the policy uses no key of {state!r}; `state {state}` shows its readings")
    if len(parts) not in map(len, shapes):
        raise InputError(f"a key of {state!r} is {' '.join(shapes[-1]).upper()}")
    return [_value(part, dict(policy.hosts)) for part in parts]


def _value(word: str, hosts: dict[str, int]) -> int:
    try:
        found = addresses_of(word, hosts)
    except ValueError as error:
        raise InputError(str(error)) from None
    if found and found[0] == found[1]:
        return found[0]
    if word in PROTOCOLS or (word.isascii() and word.isdecimal() and len(word) < 6 and int(word) < 2**16):
        return PROTOCOLS.get(word) or int(word)
    raise InputError(f"{word[:60]!r} is no host, address, protocol or port")
