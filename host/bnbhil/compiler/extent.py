"""Where each variable lies, and how large it is, as far as the rows tell."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from bnbhil.compiler.rows import CANCELLED, Rows
from bnbhil.problem import Array

PASSES = 8
# A bound this much wider than the other numbers in a variable's rows is a stand-in for infinity.
LOOSE = 100.0
# A term this much below the largest in its row says nothing about the size of the others.
FAINT = 1e3
# Nor does a limit this much below the large ones, which may be what rounding left of a zero.
NOISE = 1e-11
ENDLESS = 1e15


@dataclass(frozen=True)
class VariableExtent:
    """For each variable. An interval is a lowest and a highest value, which may be infinite."""

    bounds: Array  # the interval as stated, which rests on no row
    certain: Array  # what the rows make of it, whatever the parameters are
    usual: Array  # the interval while they are in their box
    size: Array  # of a large change
    guessed: NDArray[np.bool_]  # no row says anything about the size

    def take(self, which: NDArray[np.bool_] | NDArray[np.intp]) -> "VariableExtent":
        return VariableExtent(*(part[which] for part in vars(self).values()))

    def with_range(self, index: int, low: float, high: float) -> "VariableExtent":
        changed = self.take(np.arange(len(self.size)))
        changed.bounds[index] = changed.certain[index] = changed.usual[index] = low, high
        changed.size[index], changed.guessed[index] = high - low, False
        return changed

    def joined(self, index: int, other: int, factor: float) -> "VariableExtent":
        """Where one variable may also be a multiple of the other."""
        changed = self.take(np.arange(len(self.size)))
        for intervals in (changed.bounds, changed.certain, changed.usual):
            ends = np.append(intervals[index], factor * intervals[other])
            intervals[index] = ends.min(), ends.max()
        changed.size[index] += abs(factor) * self.size[other]
        return changed

    def in_units(self, units: Array) -> "VariableExtent":
        bounds, certain, usual = np.array([self.bounds, self.certain, self.usual]) / units[:, None]
        return VariableExtent(bounds, certain, usual, self.size / units, self.guessed)


def extent_of(
    rows: Rows, cost: Array, bounds: Array, box: Array, meant: NDArray[np.bool_]
) -> VariableExtent:
    """`meant` marks the variables whose bounds are known to be their real range."""
    n = len(bounds)
    certain = _tightened(rows, np.vstack([bounds, np.tile([-np.inf, np.inf], (len(box), 1))]), n)
    usual = _tightened(rows, np.vstack([certain, box]), n) if len(box) else certain
    width = usual[:, 1] - usual[:, 0]
    width[~(width > 1e-9 * np.abs(usual).max(axis=1))] = np.nan
    stated = np.isfinite(bounds).all(axis=1)
    known = np.append(np.where(meant, width, np.nan), box[:, 1] - box[:, 0])
    # Bounds are often stand-ins for infinity, so they count only where the rows say nothing.
    least = 1e-3 * NOISE * typical_of(np.where(np.abs(bounds) < ENDLESS, np.abs(bounds), 0))
    estimate = _balanced(rows.take(np.count_nonzero(rows.matrix, axis=1) > 1), known, least)
    estimate = _balanced(rows, estimate, 0.0)[:n]
    size = np.where(np.isnan(width), estimate, np.fmin(width, LOOSE * estimate))
    size = np.where(stated | meant, size, np.fmax(size, estimate / FAINT))
    guessed = np.isnan(size)
    return VariableExtent(
        bounds, certain, usual, _from_cost(cost, size) if guessed.any() else size, guessed
    )


def interval(vector: Array, intervals: Array) -> tuple[float, float]:
    """Of an affine function whose first entries multiply variables with these intervals."""
    used = np.flatnonzero(vector[:-1])
    if (used >= len(intervals)).any():
        return -np.inf, np.inf
    ends = vector[used, None] * intervals[used]
    return float(vector[-1] + ends.min(axis=1).sum()), float(vector[-1] + ends.max(axis=1).sum())


def _tightened(rows: Rows, intervals: Array, n: int) -> Array:
    """Gives each open end of the first n intervals what a row implies for it."""
    i, j = np.nonzero(rows.matrix)
    a = rows.matrix[i, j]
    intervals = intervals.copy()
    for _ in range(PASSES):
        found = np.tile([-np.inf, np.inf], (len(intervals), 1))
        for sign, limit in ((1, rows.upper), (-1, -rows.lower)):
            least = sign * a * intervals[j, (sign * a < 0).astype(int)]
            endless = np.isinf(least)
            least[endless] = 0
            closed = np.bincount(i, endless, len(rows))[i] == endless
            room = limit[i] - np.bincount(i, least, len(rows))[i] + least
            room += CANCELLED * np.bincount(i, np.abs(least), len(rows))[i]
            ends = room / (sign * a)
            np.minimum.at(found[:, 1], j[closed & (sign * a > 0)], ends[closed & (sign * a > 0)])
            np.maximum.at(found[:, 0], j[closed & (sign * a < 0)], ends[closed & (sign * a < 0)])
        new = np.isinf(intervals) & (np.abs(found) < 1e30)
        new[n:] = False
        if not new.any():
            break
        intervals[new] = found[new]
    return np.sort(intervals[:n], axis=1)


def _balanced(rows: Rows, known: Array, least: float) -> Array:
    """Sizes at which the terms of each row, its limits included, are alike. NaN where none is."""
    free = np.isnan(known)
    if not free.any():
        return known
    limits = np.abs(np.column_stack([rows.lower, rows.upper]))
    limits[limits > ENDLESS] = 0
    limits[(limits > FAINT * limits[:, ::-1]) & (limits[:, ::-1] > 0)] = 0
    limits[limits < max(least, NOISE * typical_of(limits.max(axis=1, initial=0), 0.9))] = 0
    matrix = np.hstack([rows.matrix, limits])
    i, j = np.nonzero(matrix)
    weights, logs = np.log(np.abs(matrix[i, j])), np.append(np.log(known), [0, 0])
    free = np.append(free, [False, False])
    for _ in range(PASSES):
        terms = weights + logs[j]
        largest = np.full(len(rows), np.nan)
        np.fmax.at(largest, i, terms)
        level = _means(i, np.maximum(terms, largest[i] - np.log(FAINT)), len(rows))
        logs[free] = _means(j, level[i] - weights, len(logs))[free]
    return np.exp(logs[:-2])


def _means(groups: NDArray[np.intp], values: Array, count: int) -> Array:
    """Of the values that are not NaN."""
    have = ~np.isnan(values)
    with np.errstate(invalid="ignore"):
        sums = np.bincount(groups[have], values[have], count)
        return sums / np.bincount(groups[have], minlength=count)


def _from_cost(cost: Array, size: Array) -> Array:
    """Fills each gap with the change that costs as much as a typical variable's does."""
    n = len(size)
    curvature, slope = np.diag(cost)[:n], np.abs(cost[:n, -1])
    with np.errstate(divide="ignore", invalid="ignore"):
        swings = np.where(np.isnan(size), slope**2 / curvature, curvature * size**2 + slope * size)
        typical = typical_of(swings)
        guess = np.where(curvature > 0, np.sqrt(typical / curvature), typical / slope)
    return np.where(np.isnan(size), np.where(np.isfinite(guess), guess, 1.0), size)


def typical_of(values: Array, quantile: float = 0.5) -> float:
    """The median, or another quantile, of those that are positive and finite, or 1."""
    usable = values[(values > 0) & (values < np.inf)]
    return float(np.exp(np.quantile(np.log(usable), quantile))) if len(usable) else 1.0
