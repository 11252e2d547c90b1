"""Group the records of runs, and take means with their 95% confidence intervals."""

import math
import statistics
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

Record = Mapping[str, Any]
"""What one run found at one point of a study, in values that JSON can hold."""


@dataclass(frozen=True)
class Mean:
    """A mean over runs. `ci95` is half the width of its 95% confidence interval, and is None for a single run."""

    value: float
    ci95: float | None = None

    @classmethod
    def of(cls, values: Sequence[float]) -> "Mean":
        """Take the mean of independent runs."""
        if len(values) == 1:
            return cls(values[0])
        standard_error = statistics.stdev(values) / math.sqrt(len(values))
        return cls.with_error(statistics.fmean(values), standard_error, len(values) - 1)

    @classmethod
    def with_error(cls, value: float, standard_error: float, degrees_of_freedom: int) -> "Mean":
        """Give a value Student's interval, which unlike the normal one holds for few runs too."""
        # Workers import this module, and would spend longer on SciPy than on many a task.
        from scipy.special import stdtrit

        return cls(value, float(stdtrit(degrees_of_freedom, 0.975)) * standard_error)

    def __str__(self) -> str:
        """Show as many decimals as give the interval two digits."""
        if not self.ci95:
            return f"{self.value:,.4f}".rstrip("0").rstrip(".")
        decimals = min(4, max(0, 1 - math.floor(math.log10(self.ci95))))
        return f"{self.value:,.{decimals}f} ± {self.ci95:,.{decimals}f}"


def grouped(records: Iterable[Record], *keys: str) -> list[tuple[dict[str, Any], list[Record]]]:
    """Return each combination of the keys' values with its records, in the order of first appearance."""
    groups: dict[tuple[Any, ...], list[Record]] = {}
    for record in records:
        groups.setdefault(tuple(record[key] for key in keys), []).append(record)
    return [(dict(zip(keys, values, strict=True)), group) for values, group in groups.items()]


def means(records: Sequence[Record], *keys: str) -> dict[str, Mean]:
    """Return the mean of each of these keys over the records."""
    return {key: Mean.of([record[key] for record in records]) for key in keys}


def where(records: Iterable[Record], **wanted: object) -> list[Record]:
    """Return the records that have all these values."""
    return [record for record in records if all(record[key] == value for key, value in wanted.items())]


def columns(records: Iterable[Record], *keys: str) -> list[Record]:
    """Return the records with only these keys, in this order."""
    return [{key: record[key] for key in keys} for record in records]


def percent_saved(before: float, after: float) -> float:
    """Return by how many percent `after` is below `before`, or 0 if `before` is 0."""
    return 100 * (1 - after / before) if before else 0.0
