"""Restates a problem in units of its own, so that no later threshold depends on the user's.

Every factor is a power of two, which rounds nothing.
"""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from bnbhil.compiler.extent import ENDLESS, extent_of, typical_of
from bnbhil.compiler.reduction import Reduced
from bnbhil.compiler.rows import CANCELLED, HALF_ULP, Rows, product
from bnbhil.problem import MIQP, Array
from bnbhil.problem.miqp import origin_of

# Beside the other limits, what may be left of an exact zero in the limit of a row of zeros.
ZERO_ROW_NOISE = 2e-12


@dataclass(frozen=True)
class Scaling:
    """theta = (parameter - centre) factor, and the objective is `cost_unit` times the cost."""

    centre: Array
    factor: Array
    cost_unit: float
    box: Array  # of theta; huge if it is not known

    @property
    def usual(self) -> Array:
        """The box, or from -1 to 1 if that is not known."""
        return np.where(np.abs(self.box) < ENDLESS, self.box, np.sign(self.box))

    def rounding(self, of_theta: Array, precision: str) -> Array:
        """A parameter at its limit is itself rounded, by more than its distance from the centre
        shows. This is what that does to some rows."""
        return np.finfo(precision).eps * np.abs(of_theta) @ np.abs(self.centre * self.factor)


def power_of_two(values: Array | float) -> Array:
    return np.exp2(np.round(np.log2(np.where(np.asarray(values) > 0, values, 1.0))))


def scaled(problem: MIQP, keep_interface: bool = False) -> tuple[Reduced, Scaling]:
    """With `keep_interface` the parameters and the cost stay in the user's units."""
    n, p, origin = problem.n, problem.p, origin_of(problem)
    box = np.tile([-1.0, 1.0], (p, 1)) if origin.box is None else _usable(origin.box)
    # Within a factor of two, subtracting the centre is exact, and an offset then costs no
    # accuracy. In a wider range it would round away the digits of the small values.
    offset = np.abs(box.mean(axis=1)) >= box[:, 1] - box[:, 0]
    centre = np.where(offset, box.mean(axis=1), 0).astype(np.float32).astype(float)
    reach = power_of_two(np.abs(box - centre[:, None]).max(axis=1))
    if keep_interface:
        centre, reach = np.zeros(p), np.ones(p)

    binary = np.isin(np.arange(n), problem.binary)
    f, g = problem.f[:, None], problem.g[:, None]
    cost = np.block(
        [[problem.H, problem.F, f], [problem.F.T, problem.G, g], [f.T, g.T, 2 * problem.constant]]
    )
    rows, two_valued = _rows(problem, binary)
    bounds = np.where(binary[:, None], [0.0, 1.0], np.column_stack([problem.lb, problem.ub]))
    extent = extent_of(rows, cost, bounds, box, meant=binary | (origin.box is not None))
    units = np.where(binary, 1.0, power_of_two(extent.size))

    change = np.diag(np.concatenate([units, reach, [1.0]]))
    change[n:-1, -1] = centre
    cost = product(change.T, product(cost, change))
    swing = typical_of(np.diag(cost)[:n] + np.abs(cost[:n, n:]).sum(axis=1))
    cost_unit = (
        1.0 if keep_interface else float(np.clip(power_of_two(swing**0.5), 2.0**-60, 2.0**60)) ** 2
    )
    extent = extent.in_units(units)
    rows = _without_dust(rows.substitute(change), extent.bounds, binary)
    reduced = Reduced(
        cost=cost / cost_unit,
        rows=rows.take(~two_valued).merged(),
        binary_rows=rows.take(two_valued),
        binary=binary,
        kept=np.arange(n),
        variables=change[:n],
        extent=extent,
    )
    known = (box - centre[:, None]) / reach[:, None] * (1e100 if origin.box is None else 1)
    return reduced, Scaling(centre, 1 / reach, cost_unit, known)


def _usable(box: Array) -> Array:
    """The box, with some finite width for a parameter that has none."""
    finite = np.where(np.isfinite(box), box, 0.0)
    size = np.abs(finite).max(axis=1, keepdims=True)
    wide = np.isfinite(box).all(axis=1, keepdims=True) & (box[:, 1:] > box[:, :1])
    return np.where(wide, box, np.where(size > 0, size, 1.0) * [-1, 1])


def _rows(problem: MIQP, binary: NDArray[np.bool_]) -> tuple[Rows, NDArray[np.bool_]]:
    """Bounds and rows that limit anything, and which of them sit at one of their two limits."""
    n = problem.n
    lb = np.where(binary & (problem.lb <= 0), -np.inf, problem.lb)
    ub = np.where(binary & (problem.ub >= 1), np.inf, problem.ub)
    matrix = np.vstack([np.eye(n, n + problem.p), np.hstack([problem.A, problem.B])])
    lower, upper = np.concatenate([lb, problem.lower]), np.concatenate([ub, problem.upper])
    limits = np.abs(np.concatenate([problem.lower, problem.upper]))
    typical = typical_of(limits[limits > CANCELLED * limits[np.isfinite(limits)].max(initial=1)])
    rows = Rows(matrix, lower, upper, np.where(matrix.any(axis=1), 0.0, ZERO_ROW_NOISE * typical))
    two_valued = np.isin(np.arange(len(rows)) - n, problem.binary_rows) & ~rows.equalities()
    bounded = np.isfinite(lower) | np.isfinite(upper)
    return rows.take(bounded), two_valued[bounded]


def _without_dust(rows: Rows, intervals: Array, binary: NDArray[np.bool_]) -> Rows:
    """Drops the terms that are too small to change a row's sum in double precision, and allows
    for limits that are off by as little."""
    n = len(intervals)
    matrix = rows.matrix.copy()
    with np.errstate(invalid="ignore"):
        terms = np.abs(matrix[:, :n]) * np.abs(intervals).max(axis=1, initial=1)
    sizes = np.abs(matrix).max(axis=1, keepdims=True)
    matrix[:, :n][terms < 1e-16 * sizes] = 0
    rounding = 4 * HALF_ULP * np.abs(matrix[:, :n]) @ (np.isfinite(intervals).all(axis=1) & ~binary)
    return replace(rows, matrix=matrix, noise=rows.noise + rounding)
