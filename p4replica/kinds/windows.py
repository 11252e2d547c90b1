"""The windows of the keyed kinds. All replicas of a state number them alike, from a clock that starts as the wall's."""

from p4replica.kinds.description import Parameter, Parameters

CLOCK_RANGE = 2**48
"""Of a switch's microseconds."""

WINDOW = Parameter("window", "seconds for which an addition lasts at least", default=0, least=0.01, most=1e7)
"""The default stands for none."""


def windows_per_microsecond(parameters: Parameters) -> int:
    """Times 2^64, since P4 cannot divide."""
    return round(2**64 / (float(parameters["window"]) * 1e6)) if parameters["window"] else 0


def since(then: int, now: int) -> int:
    """As visit.p4's SINCE."""
    elapsed = (now - then) % CLOCK_RANGE
    return elapsed if elapsed < CLOCK_RANGE // 2 else 0


def windows_since(then: int, now: int, parameters: Parameters) -> int:
    """How many windows have begun between two times, as windows.p4's WINDOWS_SINCE."""
    rate, wide = windows_per_microsecond(parameters), CLOCK_RANGE + now % CLOCK_RANGE
    return (wide * rate >> 64) - ((wide - since(then, now)) * rate >> 64)
