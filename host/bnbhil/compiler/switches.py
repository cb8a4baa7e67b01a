"""Splits rows into a continuous part, and the limits that switches put on it."""

from collections import defaultdict
from dataclasses import dataclass, field
from itertools import product

import numpy as np
from numpy.typing import NDArray

from bnbhil.compiler.kinks import Kinks
from bnbhil.compiler.reduction import Reduced
from bnbhil.compiler.rows import CANCELLED, HALF_ULP, direction
from bnbhil.problem import Array

# Free switches relax a row to its loosest limit. With many in one row that is far weaker than
# letting them be fractional, so those stay variables.
MAX_SWITCHES_IN_ROW = 4
# A binary that outweighs a row's continuous part by more than this only switches that row: as a
# variable, its rounding error would be multiplied by the big-M.
BIG_M = 16.0
APART = 0.02  # of a row's range: more than any solution may break two of its limits by
MAX_SPELLED_OUT = 10  # literals of a sum whose cancelling cases are computed in double precision


@dataclass(frozen=True)
class Condition:
    """side <= limit + the slack of each literal that does not hold (see bnb_image.h)."""

    side: int
    limit: float
    slacks: dict[int, float]  # by literal


@dataclass
class Logic:
    """Rows over (x, theta), each stored once, and all that is known of their sides."""

    merge: bool
    rows: list[Array] = field(default_factory=list)
    limits: list[float] = field(default_factory=list)  # by side
    noise: list[float] = field(default_factory=list)  # by row
    conditions: list[Condition] = field(default_factory=list)
    binaries: int = 0  # the rows that sit at one of their two bounds
    _known: dict[bytes, tuple[int, float]] = field(default_factory=dict)

    def add(
        self, row: Array, lower: float, upper: float, noise: float, switched: dict[int, float]
    ) -> None:
        """lower <= row @ (x, theta) + the sum of switched[j] times switch j <= upper."""
        side, ratio = self._upper_side(row, noise)
        for this, sign, bound in ((side, 1, upper), (side ^ 1, -1, -lower)):
            if bound < np.inf:
                self._limit(this, ratio, bound, {j: sign * g for j, g in switched.items()})

    def add_binary(self, row: Array, lower: float, upper: float, noise: float, switch: int) -> None:
        """The row is at its lower bound when the switch is 0, and at its upper bound when 1."""
        side, ratio = self._upper_side(row, noise)
        self.binaries += 1
        self._record(side, upper * ratio, {})
        self._record(side ^ 1, -lower * ratio, {})
        self._record(side, lower * ratio, {2 * switch: np.inf})
        self._record(side ^ 1, -upper * ratio, {2 * switch + 1: np.inf})

    def binding(self) -> list[Condition]:
        """The conditions that can be tighter than their side's own limit."""
        return [c for c in self.conditions if c.limit < self.limits[c.side]]

    def drop_evident_exclusions(self) -> None:
        """Two tests of one row, as of x <= -1 and x >= 1, need no sum to say that they exclude each
        other. Once one holds, the relaxation's optimum suits only one value of the other."""
        implied: dict[int, dict[int, float]] = defaultdict(dict)  # by literal, then by side
        for c in self.binding():
            if len(c.slacks) == 1:
                implied[next(iter(c.slacks))][c.side] = c.limit

        def are_apart(*literals: int) -> bool:
            rows = {side // 2 for it in literals for side in (*implied[it], *implied[it ^ 1])}
            one, other = (implied[literal] for literal in literals)
            return len(rows) == 1 and any(
                limit + other.get(side ^ 1, np.inf)
                < -APART * (self.limits[side] + self.limits[side ^ 1])
                for side, limit in one.items()
            )

        def is_evident(c: Condition) -> bool:
            of_two = len(c.slacks) == 2 and not self.rows[c.side // 2].any()
            return of_two and c.limit + min(c.slacks.values()) >= 0 and are_apart(*c.slacks)

        self.conditions = [c for c in self.conditions if not is_evident(c)]

    def resolve_crossings(self) -> None:
        """Limits that cross by rounding meet. Any others become a row of zeros that cannot hold."""
        for i, row in enumerate(list(self.rows)):
            below, above = self.limits[2 * i], self.limits[2 * i + 1]
            if above < -below:
                self.limits[2 * i] = -above
                if -below - above > self.noise[i] + CANCELLED * abs(above):
                    self.add(np.zeros(len(row)), -np.inf, -1.0 - 2 * max(self.noise), 0.0, {})

    def add_probes(self, n: int, box: Array) -> None:
        """For each implication, what theta must satisfy for some x within its bounds to meet it.

        This is for an image without narrowing, such as one of format 1. A probe that all of the
        box satisfies is not worth its time.
        """
        least = np.full((2, n), -np.inf)  # of -x and of x
        for i, row in enumerate(self.rows):
            if np.count_nonzero(row) == 1 and row[:n].any():
                j = int(np.flatnonzero(row)[0])
                for side in (2 * i, 2 * i + 1):
                    which = int((row[j] > 0) != side % 2)
                    least[which, j] = max(least[which, j], -self.limits[side] / abs(row[j]))
        for condition in list(self.conditions):
            row = self.rows[condition.side // 2] * (1 if condition.side % 2 else -1)
            used = np.flatnonzero(row[:n])
            if len(condition.slacks) == 1 and len(used) and row[n:].any():
                terms = np.abs(row[used]) * least[(row[used] > 0).astype(int), used]
                # The margin leaves close calls to the relaxation.
                limit = condition.limit - terms.sum() + 1e-5 * np.abs(terms).sum()
                if np.isfinite(limit) and not (row[n:, None] * box).max(axis=1).sum() < limit:
                    side, ratio = self._upper_side(np.append(np.zeros(n), row[n:]), 0.0)
                    self._record(side, limit * ratio, condition.slacks)

    def _upper_side(self, row: Array, noise: float) -> tuple[int, float]:
        """The side that is `ratio` times this row, where ratio > 0."""
        key, scale = direction(row)
        if key not in self._known or not self.merge:
            self._known[key] = (len(self.rows), scale)
            self.rows.append(row)
            self.limits += [np.inf, np.inf]
            self.noise.append(0.0)
        index, known_scale = self._known[key]
        ratio = known_scale / scale
        self.noise[index] = max(self.noise[index], noise * abs(ratio))
        return 2 * index + int(ratio > 0), abs(ratio)

    def _limit(self, side: int, ratio: float, bound: float, switched: dict[int, float]) -> None:
        literals = {2 * j + int(g > 0): g * ratio for j, g in switched.items()}
        slacks = {literal: abs(g) for literal, g in literals.items()}

        def limit_when(holding: set[int]) -> float:
            """Big-M constants cancel here, in double precision, and never reach the solver."""
            on = [g for literal, g in literals.items() if (literal in holding) == literal % 2]
            limit, terms = bound * ratio - sum(on), abs(bound * ratio) + sum(map(abs, on))
            if abs(limit) < 1e-3 * terms:
                noise = 4 * HALF_ULP * terms
                self.noise[side // 2] = max(self.noise[side // 2], noise)
                return 0.0 if abs(limit) <= noise else limit
            return limit

        self._record(side, limit_when(set()), {})
        tightest = limit_when(set(slacks))
        self._record(side, tightest, slacks)
        small_integers = not self.rows[side // 2].any() and all(
            value == round(value) and abs(value) < 1e5 for value in (tightest, *slacks.values())
        )
        if 1 < len(slacks) <= MAX_SPELLED_OUT and not small_integers:
            for pattern in product((False, True), repeat=len(slacks)):
                holding = {literal for literal, holds in zip(slacks, pattern, strict=True) if holds}
                limit = limit_when(holding)
                if holding and abs(limit) < -1e-2 * tightest:
                    self._record(side, limit, dict.fromkeys(holding, sum(slacks.values())))

    def _record(self, side: int, limit: float, slacks: dict[int, float]) -> None:
        if slacks:
            self.conditions.append(Condition(side, limit, slacks))
        else:
            self.limits[side] = min(self.limits[side], limit)


def pure_switches(reduced: Reduced, kinks: Kinks) -> NDArray[np.bool_]:
    """The binaries that the relaxation can do without."""
    n = reduced.n
    pure = reduced.binary & ~reduced.cost[:n].any(axis=1)
    pure &= ~reduced.binary_rows.matrix[:, :n].any(axis=0) & ~kinks.hinges[:, :n].any(axis=0)
    pure &= np.count_nonzero(reduced.variables[:, :n], axis=0) <= 1
    used = reduced.rows.matrix[:, :n] != 0
    crowded = used[:, ~reduced.binary].any(axis=1) & (
        used[:, pure].sum(axis=1) > MAX_SWITCHES_IN_ROW
    )
    return pure & ~used[crowded].any(axis=0)


def logic_of(
    reduced: Reduced,
    relaxed: NDArray[np.bool_],
    x_of_u: Array,
    *,
    merge: bool = True,
    switched: bool = True,
    enumerated: bool = False,
) -> Logic:
    """An `enumerated` search has no fractional values, so there a few binaries always switch."""
    n, binary = reduced.n, reduced.binary
    logic = Logic(merge)
    switch = np.cumsum(binary) - 1
    for j in np.flatnonzero(binary & relaxed):
        logic.add_binary(np.eye(1, len(reduced.cost) - 1, int(j))[0], 0, 1, 0, int(switch[j]))
    two = reduced.binary_rows
    for i, row in enumerate(two.matrix):
        logic.add_binary(row, two.lower[i], two.upper[i], two.noise[i], int(binary.sum()) + i)

    rows = reduced.rows
    continuous = np.linalg.norm(rows.matrix[:, :n][:, ~binary] @ x_of_u[~binary], axis=1)
    weights = np.linalg.norm(x_of_u, axis=1)
    for i, row in enumerate(rows.matrix):
        bounds = (rows.lower[i], rows.upper[i], rows.noise[i])
        present = binary & (row[:n] != 0)
        moved = present & (~relaxed | (np.abs(row[:n]) * weights > BIG_M * continuous[i]))
        moved &= switched
        if enumerated:
            moved |= present & (present.sum() <= MAX_SWITCHES_IN_ROW)
        elif not continuous[i] and moved.sum() > 1 and relaxed[moved].all():
            logic.add(row, *bounds, {})  # it binds fractional values too
        rest = np.append(np.where(moved, 0.0, row[:n]), row[n:])
        logic.add(rest, *bounds, {int(switch[j]): row[j] for j in np.flatnonzero(moved)})
    logic.resolve_crossings()
    return logic
