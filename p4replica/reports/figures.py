"""Numbers as people read them."""


def amount(load: float) -> str:
    """Write a number without needless zeros, and without an exponent if it is large."""
    return f"{load:,.2f}".rstrip("0").rstrip(".") if load >= 1 else f"{load:.3g}"


def counted(count: int, thing: str, things: str = "") -> str:
    """Write a count with its noun, as in "1 link" or "2 links". `things` is for a plural that takes more than an s."""
    return f"{count:,} {thing if count == 1 else things or thing + 's'}"
