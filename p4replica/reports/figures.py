"""Numbers as people read them."""


def amount(load: float) -> str:
    """No needless zeros, and no exponent for a large one."""
    return f"{load:,.2f}".rstrip("0").rstrip(".") if load >= 1 else f"{load:.3g}"


def counted(count: int, thing: str, things: str = "") -> str:
    return f"{count:,} {thing if count == 1 else things or thing + 's'}"
