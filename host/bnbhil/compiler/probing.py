"""What lets the solver hold a switch's rows against the variables' bounds before it searches."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from bnbhil.problem import Array

MOST_WEIGHTS = 255
NARROWS, ALSO_IF_FREE = 1, 2  # as in bnb_image.h

# A literal and a side.
Implication = tuple[int, int]


@dataclass(frozen=True)
class Weights:
    """Each row's part in x, as a sum of rows that bound one variable each."""

    rows: NDArray[np.intp]  # the first with a normal, after the kinks
    matrix: Array  # zeros for a row with a variable that none of those bounds

    @classmethod
    def of(cls, rows: Array, kinks: int, n: int, dimension: int) -> "Weights":
        leading = kinks + np.flatnonzero(rows[kinks:, :n].any(axis=1))
        leading = leading[: min(dimension, MOST_WEIGHTS)]
        matrix, rest = np.zeros((len(rows), len(leading))), rows[:, :n].copy()
        for i, row in enumerate(rows[leading]):
            if np.count_nonzero(row) == 1:
                j = int(np.flatnonzero(row)[0])
                matrix[:, i], rest[:, j] = rest[:, j] / row[j], 0
        matrix[rest.any(axis=1)] = 0
        return cls(leading, matrix)

    def rescaled(self, scales: Array) -> "Weights":
        return replace(self, matrix=self.matrix * scales[self.rows] / scales[:, None])

    def probes(
        self, implications: list[Implication], limits: Array
    ) -> dict[Implication, tuple[int, int]]:
        """For those that bounds can rule out: the count of their weights, and how they narrow."""
        probes: dict[Implication, tuple[int, int]] = {}
        narrowing: dict[Implication, Implication] = {}  # by literal and the side that it narrows
        for literal, side in implications:
            weights = self.matrix[side // 2]
            used = np.flatnonzero(weights)
            sides = 2 * self.rows[used] + ((weights[used] < 0) ^ side % 2)
            if len(used) and np.isfinite(limits.ravel()[sides ^ 1]).all():
                probes[literal, side] = (0 if sides[-1] == side else int(used[-1]) + 1, 0)
                if sides[-1] == side or (literal, sides[-1]) not in narrowing:
                    narrowing[literal, int(sides[-1])] = literal, side
        for (literal, bound), it in narrowing.items():
            paired = (literal ^ 1, bound) in narrowing
            if _sets(narrowing, literal, bound) and (paired or probes[it][0]):
                probes[it] = probes[it][0], ALSO_IF_FREE if paired and literal % 2 == 0 else NARROWS
        return probes


def _sets(narrowing: dict[Implication, Implication], literal: int, bound: int) -> bool:
    """Whether the other value limits the variable by another row. A mere test has only one."""
    row = narrowing[literal, bound][1] // 2
    others = (narrowing.get((literal ^ 1, side)) for side in (bound, bound ^ 1))
    return any(other and other[1] // 2 != row for other in others)
