"""Read the key that a user types to look up in a state, such as `h1 tcp 80`, and spell the value that it has."""

from collections.abc import Sequence
from ipaddress import IPv4Address

from p4replica.errors import InputError
from p4replica.policy.names import addresses_of
from p4replica.policy.policy import Policy
from p4replica.policy.statements import PROTOCOLS, Write


def read_key(policy: Policy, state: str, words: Sequence[str]) -> list[int]:
    """Turn hosts, addresses, protocols and ports into numbers. There must be as many as in a key of this state."""
    hosts = dict(policy.hosts)
    operations = reversed(policy.compile().tables.operations)
    keys = [operation.does.key for operation in operations if operation.does.state == state]
    if not any(keys):
        raise InputError(f"the policy uses no key of {state!r}; `state {state}` shows its readings")
    parts: list[str] = []
    for word in words:
        parts += filter(None, [word] if word in hosts else word.split(","))
    if len(parts) not in map(len, keys):
        raise InputError(f"a key of {state!r} is {' '.join(keys[-1]).upper()}")
    return [_value(part, hosts) for part in parts]


def spell_value(policy: Policy, state: str, value: int) -> str:
    """Spell a reading as a number or, in a map to which the policy gives addresses, as a host or an address."""
    steps = (operation.does for operation in policy.compile().tables.operations)
    writes = [step for step in steps if isinstance(step, Write) and step.state == state]
    # No other field has more than 16 bits.
    is_number = value < 2**16 or any(write.value == value and not write.is_address for write in writes)
    if is_number or not any(write.is_address for write in writes):
        return f"{value:,}"
    hosts = {address: name for name, address in policy.hosts}
    return hosts.get(value, str(IPv4Address(value)))


def _value(word: str, hosts: dict[str, int]) -> int:
    try:
        found = addresses_of(word, hosts)
    except ValueError as error:
        raise InputError(str(error)) from None
    if found and found[0] == found[1]:
        return found[0]
    if word in PROTOCOLS or (word.isascii() and word.isdecimal() and len(word) < 6 and int(word) < 2**16):
        return PROTOCOLS.get(word) or int(word)
    raise InputError(f"{word[:60]!r} is no host, address, protocol or number up to 65535")
