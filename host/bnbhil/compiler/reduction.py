"""Removes the continuous variables that equalities define."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from bnbhil.compiler.extent import VariableExtent
from bnbhil.compiler.rows import Rows, product, without_residue
from bnbhil.problem import Array

# The latest variable with a fair coefficient is the one removed: in a control problem that is the
# next state, and rows keep their causal zeros. If that amplifies, the largest coefficient is.
FAIR_PIVOT = 0.1
MAX_GROWTH = 1e4
# Curvature this far below the largest is the square of a rounding error.
NOISE = 1e-24


@dataclass(frozen=True)
class Reduced:
    """Minimise w' cost w / 2 over w = (x, theta, 1), where x is the variables that are left."""

    cost: Array
    rows: Rows
    binary_rows: Rows
    binary: NDArray[np.bool_]  # over x
    kept: NDArray[np.intp]  # the index of each x among the user's variables
    variables: Array  # the user's variables are variables @ w
    extent: VariableExtent  # of x

    @property
    def n(self) -> int:
        return len(self.kept)


def reduce(reduced: Reduced) -> Reduced:
    while True:
        solved, change, left = _eliminate(reduced, FAIR_PIVOT)
        if np.abs(change[:, : len(left)]).max(initial=0) > MAX_GROWTH:
            solved, change, left = _eliminate(reduced, 1.0)
        if not solved.any():
            return replace(reduced, cost=_without_noise(reduced.cost, reduced.n))
        reduced = Reduced(
            cost=product(change.T, product(reduced.cost, change)),
            rows=reduced.rows.take(~solved).substitute(change).merged(),
            binary_rows=reduced.binary_rows.substitute(change),
            binary=reduced.binary[left],
            kept=reduced.kept[left],
            variables=product(reduced.variables, change),
            extent=reduced.extent.take(left),
        )


def without_idle_bounds(reduced: Reduced) -> Reduced:
    """Drops the lower bound of a slack whose cost is only its square. No row gains by a negative
    one, so the optimum keeps the bound by itself."""
    n, rows = reduced.n, reduced.rows
    of_x = rows.matrix[:, :n]
    alone = (np.count_nonzero(reduced.cost[:n], axis=1) == 1) & (np.diag(reduced.cost)[:n] > 0)
    alone &= ~reduced.binary & ~reduced.binary_rows.matrix[:, :n].any(axis=0)
    ceilings = np.where(of_x > 0, rows.upper[:, None], -rows.lower[:, None])
    slack = alone & ((of_x == 0) | (ceilings == np.inf)).all(axis=0)
    is_bound = (np.count_nonzero(rows.matrix, axis=1) == 1) & of_x[:, slack].any(axis=1)
    return replace(reduced, rows=rows.take(~(is_bound & (rows.lower <= 0) & (rows.upper >= 0))))


def _without_noise(cost: Array, n: int) -> Array:
    curvature = np.diag(cost)[:n]
    noise = curvature <= NOISE * curvature.max(initial=0)
    cost = cost.copy()
    cost[:n, :n][noise[:, None] | noise] = 0
    return cost


def _eliminate(reduced: Reduced, fair: float) -> tuple[NDArray[np.bool_], Array, NDArray[np.intp]]:
    """Gauss-Jordan. Gives the rows used up, the change of variables, and the variables left.

    An equality that depends on earlier ones stays, and becomes a condition on theta alone.
    """
    rows, n = reduced.rows, reduced.n
    change = np.eye(len(reduced.cost))
    solved = np.zeros(len(rows), dtype=bool)
    left = np.ones(len(change), dtype=bool)
    for i in np.flatnonzero(rows.equalities()):
        stated = np.append(rows.matrix[i], -rows.upper[i])
        used = np.flatnonzero(stated)
        row = product(stated[used], change[used])
        sizes = np.where(reduced.binary, 0.0, np.abs(row[:n]))
        if not sizes.any():
            continue
        pivot = np.flatnonzero(sizes >= fair * sizes.max())[-1]
        users = np.flatnonzero(change[:, pivot])
        update = np.outer(change[users, pivot], row / row[pivot])
        change[users] = without_residue(change[users] - update, np.abs(update))
        solved[i], left[pivot] = True, False
    return solved, change[:, left], np.flatnonzero(left[:n])
