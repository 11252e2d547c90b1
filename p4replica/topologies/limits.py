"""How large an input may be. Every limit lies above any real network, and is checked before the memory is spent."""

from p4replica.errors import InputError

MAX_FILE_BYTES = 128 * 2**20
MAX_YAML_BYTES = 32 * 2**20
MAX_NESTING = 64
MAX_ALIASED_VALUES = 10_000_000
MAX_XML_ELEMENTS = 10_000_000
MAX_SHEET_CELLS = 20_000_000
MAX_NAME_LENGTH = 256
MAX_NUMBER = 1e15
MAX_SWITCHES = 20_000
MAX_LINKS = 500_000
MAX_STATES = 256
MAX_PREFIXES = 100_000
MAX_FLOWS = 2_000_000

TOO_DEEP = f"the nesting is over the limit of {MAX_NESTING} levels"
OVER_THE_SIZE = f"over the limit of {MAX_FILE_BYTES // 2**20} MiB"


def check_count(count: int, limit: int, things: str, place: str) -> None:
    """Refuse `count` of `things` if that is over `limit`."""
    if count > limit:
        raise InputError(f"{place}: {count:,} {things} are over the limit of {limit:,}")
