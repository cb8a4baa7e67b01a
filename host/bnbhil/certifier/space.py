"""The box in the coordinates of the engine, and its cells."""

import itertools
import math
from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from bnbhil.certifier.engine import MOST_AXES
from bnbhil.errors import InputError
from bnbhil.problem import Array

MOST_SHEETS = 256
# Limits and symmetries lie at the middle of a range, and a cut along one makes work for nothing.
_CUT = 0.5 + 1 / 128


class Cell(NamedTuple):
    sheet: int  # which combination of the parameters that have only a few levels
    low: tuple[float, ...]
    high: tuple[float, ...]

    @property
    def volume(self) -> float:
        """As a fraction of its sheet."""
        return math.prod((high - low) / 2 for low, high in zip(self.low, self.high, strict=True))

    def holding(self, sheets: NDArray[np.intp], points: Array) -> NDArray[np.intp]:
        """The indices of the points that it holds. One on a cut belongs to the cell above it."""
        chosen = np.flatnonzero(sheets == self.sheet)
        for j, (low, high) in enumerate(zip(self.low, self.high, strict=True)):
            x = points[chosen, j]
            chosen = chosen[(x >= low) & ((x < high) | (high == 1))]
        return chosen

    def parts(self, count: float) -> Iterator["Cell"]:
        """At least this many, by halving the longest side."""
        if count <= 1 or not self.low:
            yield self
            return
        j = int(np.argmax(np.subtract(self.high, self.low)))
        cut = self.low[j] + _CUT * (self.high[j] - self.low[j])
        yield from self._replace(high=(*self.high[:j], cut, *self.high[j + 1 :])).parts(count / 2)
        yield from self._replace(low=(*self.low[:j], cut, *self.low[j + 1 :])).parts(count / 2)


class Space:
    """Each parameter that can move by a little is an axis, from -1 to 1."""

    def __init__(
        self, names: Sequence[str], low: Array, high: Array, levels: Mapping[str, Sequence[float]]
    ) -> None:
        choices = [
            [v for v in levels[name] if low[j] <= v <= high[j]] if name in levels else [low[j]]
            for j, name in enumerate(names)
        ]
        self.axes = [j for j, name in enumerate(names) if name not in levels and low[j] < high[j]]
        stepped = [name for name, values in zip(names, choices, strict=True) if len(values) > 1]
        if len(self.axes) > MOST_AXES:
            raise _too_many([names[j] for j in self.axes], f"{MOST_AXES} parameters with a range")
        if math.prod(map(len, choices)) > MOST_SHEETS:
            raise _too_many(stepped, f"{MOST_SHEETS} combinations of levels")
        self.sheets = _as_sent(np.array(list(itertools.product(*choices)), dtype=float))
        # The firmware gets a state rounded to float32, which may lie just outside the box.
        low, high = np.minimum(low, _as_sent(low)), np.maximum(high, _as_sent(high))
        self.middle = ((low + high) / 2)[self.axes]
        self.radius = ((high - low) / 2)[self.axes]

    def cells(self, count: float) -> list[Cell]:
        ends = (-1.0,) * len(self.axes), (1.0,) * len(self.axes)
        sheets = len(self.sheets)
        return [part for k in range(sheets) for part in Cell(k, *ends).parts(count / sheets)]

    def states(self, sheet: int, points: Array) -> Array:
        """The states at these points of the engine's."""
        states = np.tile(self.sheets[sheet], (len(points), 1))
        states[:, self.axes] = self.middle + self.radius * np.clip(points, -1, 1)
        return _as_sent(states)

    def locate(self, states: Array) -> tuple[NDArray[np.intp], Array]:
        """The sheet and the point of each state."""
        states = _as_sent(states)
        others = np.delete(states, self.axes, axis=1)
        sheets = np.zeros(len(states), dtype=np.intp)
        for k, values in enumerate(np.delete(self.sheets, self.axes, axis=1)):
            sheets[(others == values).all(axis=1)] = k
        return sheets, np.clip((states[:, self.axes] - self.middle) / self.radius, -1, 1)


def _as_sent(states: Array) -> Array:
    return states.astype(np.float32).astype(float)


def _too_many(names: list[str], most: str) -> InputError:
    listed = ", ".join(names[:12]) + (", ..." if len(names) > 12 else "")
    return InputError(
        f"a certificate can cover {most}, and this box has {len(names)} parameters that vary "
        f"({listed}): fix some with --box NAME=VALUE"
    )
