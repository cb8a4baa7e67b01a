"""How figures are written in messages and reports."""

import math
from collections.abc import Callable, Iterable


def number(value: float | None, digits: int = 3) -> str:
    if value is None:
        return "-"
    if math.isfinite(value) and 10**digits - 0.5 <= abs(value) < 1e9:
        return f"{value:,.0f}"
    return f"{value + 0.0:.{digits}g}"


def rounded(value: float, direction: Callable[[float], int], digits: int = 3) -> str:
    """On the side that keeps a claim true."""
    if not value > 0:
        return "0"
    unit = 10.0 ** (math.floor(math.log10(value)) + 1 - digits)
    return number(direction(round(value / unit, 15 - digits)) * unit, digits)


def count(value: float) -> str:
    return f"{value:,.0f}"


def size(value: float) -> str:
    return f"{value:,.0f} B"


def percent(fraction: float) -> str:
    return f"{number(100 * fraction)}%"


def vector(values: Iterable[float]) -> str:
    return ", ".join(number(value, 4) for value in values)


def plural(amount: int, noun: str) -> str:
    return f"{amount:,} {noun}{'' if amount == 1 else 's'}"
