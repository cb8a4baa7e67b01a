"""Chooses u, the coordinates in which the cost is |u|^2 / 2 + v'u plus an offset."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from bnbhil.compiler.curvature import exact_regularization, flat_directions
from bnbhil.compiler.extent import VariableExtent, interval, typical_of
from bnbhil.compiler.kinks import Kinks
from bnbhil.compiler.reduction import Reduced
from bnbhil.compiler.rows import CANCELLED, product
from bnbhil.errors import InputError
from bnbhil.problem import Array

# Distances from the limits to the unconstrained minimum, in widths of a coordinate's range.
# Beyond this one, what the parameters add to it stays in v, and out of every row's rounding.
PRICED_BEYOND = 50.0
ALSO_PRICED_BEYOND = 2.0  # once one coordinate is, since v then takes its time anyway
# A part that they add at no cost of their own stays there from this fraction of that distance on.
IDLE_BEYOND = 1e-3
IDLE_SHARE = 0.9  # of the fall to the minimum and that cost together; squares reach 0.5 at most
# Beyond this one, a coordinate counts as flat.
FLAT_BEYOND = {"float32": 1e4, "float64": 1e7}
# The proximal term of a flat coordinate puts the minimum here, or up to KINK_ALLOWANCE times
# farther while kinks are passed.
PROXIMAL_DISTANCE = 30.0
KINK_ALLOWANCE = 1e3
# The least that a proximal term costs over its range, as a fraction of a typical coordinate's
# cost. Less would turn all rows towards that coordinate.
LEAST_PROXIMAL = 0.01
FARTHEST_TARGET = 4.0  # in ranges; one beyond that is a way to write a price
FAINT = 1e-7  # curvature, as a fraction of a typical variable's


@dataclass(frozen=True)
class Coordinates:
    """The cost is u' (1 - missing) u / 2 + u' linear (theta, 1) + (theta, 1)' offset (theta, 1)."""

    change: Array  # (x, theta, 1) = change @ (u, theta, 1)
    root: Array  # the inverse of its part from u to the relaxed x
    linear: Array
    offset: Array
    missing: Array
    intervals: Array  # of each flat coordinate
    resting: Array  # u, where the cost's targets are met

    @property
    def dimension(self) -> int:
        return len(self.missing)


def choose_coordinates(
    reduced: Reduced,
    kinks: Kinks,
    relaxed: NDArray[np.bool_],
    *,
    flat_beyond: float,
    priced_beyond: float,
    causal: bool,
    binary_weight: float | None,
) -> Coordinates:
    n, extent = int(relaxed.sum()), reduced.extent.take(relaxed)
    columns = np.append(np.flatnonzero(relaxed), np.arange(reduced.n, len(reduced.cost)))
    hinges = kinks.prices[:, None] * kinks.hinges[:, columns[:n]]
    flat = _flat_variables(reduced)[relaxed]
    try:
        cost = exact_regularization(
            reduced.cost[np.ix_(columns, columns)],
            _binaries(reduced, relaxed)[:, columns],
            ~flat,
            np.abs(hinges).sum(axis=0),
            binary_weight,
        )
        root, inverse = _factor(cost[:n, :n], flat, causal)
    except np.linalg.LinAlgError:
        raise InputError(
            "the cost is too ill-conditioned to factor in double precision: its steepest "
            "direction curves over 1e15 times as much as its flattest"
        ) from None

    # In y = root (x - start), the cost curves by 1 or 0 along each axis.
    start = _start(*extent.usual.T)
    slopes = cost[:n, n:].copy()
    slopes[:, -1] += cost[:n, :n] @ start
    slopes = product(inverse.T, slopes)
    sizes = np.abs(root) @ extent.size
    unlimited = ~flat & (np.abs(root) @ extent.guessed > 0)
    pushes = np.abs(slopes).sum(axis=1)
    # The others' rounding reaches a coordinate as a push of its own would. A size that no
    # bounds stand behind may be far off, so it needs a wide margin.
    rounding = typical_of(np.where(flat, pushes * sizes, sizes**2)) ** 0.5
    trusted = np.isfinite(extent.bounds).all(axis=1)
    rounding = rounding * np.where(trusted, 3, 3e-3)
    soft = flat | (~unlimited & (np.maximum(pushes, rounding) > flat_beyond * sizes))
    penalties = np.abs(hinges @ inverse).sum(axis=0)
    proximal = _proximal_weights(soft, sizes, pushes, penalties)
    stretch = np.sqrt(~flat + proximal)
    slopes /= stretch[:, None]

    pulls = np.where(soft | unlimited, 0.0, np.abs(slopes[:, :-1]).sum(axis=1))
    is_far = (pulls > priced_beyond * sizes).any()
    priced = soft | (is_far & (pulls > ALSO_PRICED_BEYOND * sizes))
    absorbed = np.where(priced[:, None], 0.0, slopes)
    absorbed[:, -1] = 0
    targets = _targets(cost, start)
    if priced_beyond < np.inf:
        idle = _idle_part(absorbed[:, :-1], cost[n:-1, n:-1])
        if (np.abs(idle).sum(axis=1) > IDLE_BEYOND * priced_beyond * sizes).any():
            absorbed[:, :-1] -= idle
            absorbed[:, -1] -= absorbed @ targets
    inverse = inverse / stretch
    change = np.zeros((len(reduced.cost), len(columns)))
    change[columns[:n]] = np.hstack([inverse, -product(inverse, absorbed)])
    change[columns[:n], -1] += start
    change[reduced.n :, n:] = np.eye(len(columns) - n)
    fixed, linear = change[columns, n:], slopes - absorbed
    v = np.where(priced, 0.0, linear[:, -1])
    return Coordinates(
        change=change,
        root=root * stretch[:, None],
        linear=linear,
        offset=product(fixed.T, product(cost, fixed)) / 2,
        missing=proximal / stretch**2,
        intervals=_intervals(root[soft] * stretch[soft, None], start, extent),
        resting=_resting(cost, np.append(start, targets), absorbed @ targets, v, sizes),
    )


def _idle_part(slopes: Array, own: Array) -> Array:
    """The part of the slopes that moves the minimum far more than the parameters themselves cost.

    No sum of squares does that, but a term that is zero at every solution can. The solution then
    stays behind, and a small cost would be a difference of large terms.
    """
    if not own.any():
        return np.zeros_like(slopes)
    values, vectors = np.linalg.eigh(own)
    values, vectors = np.linalg.eigh((vectors * np.abs(values)) @ vectors.T + slopes.T @ slopes)
    kept = values > CANCELLED * values[-1]
    roots, vectors = np.sqrt(values[kept]), vectors[:, kept]
    left, shares, right = np.linalg.svd(slopes @ vectors / roots, full_matrices=False)
    return np.asarray((left * shares * (shares**2 > IDLE_SHARE)) @ right @ (vectors * roots).T)


def _targets(cost: Array, start: Array) -> Array:
    """The (theta, 1) for which the variables' start costs least."""
    n = len(start)
    targets = np.linalg.lstsq(cost[n:-1, n:-1], -cost[n:-1, :n] @ start - cost[n:-1, -1], 1e-9)[0]
    return np.append(np.clip(targets, -FARTHEST_TARGET, FARTHEST_TARGET), 1)


def _resting(cost: Array, point: Array, resting: Array, v: Array, sizes: Array) -> Array:
    """The minimum, if the cost is squares about targets within reach. Otherwise `resting`, which
    is the variables' start at the targets: u there, as `point` is (x, theta, 1)."""
    left = v + resting
    squares = point @ cost @ point - left @ left >= -1e-6 * v @ v
    return -v if squares and (np.abs(left) <= FARTHEST_TARGET * sizes).all() else resting


def _start(low: Array, high: Array) -> Array:
    """Where a variable is likely to rest: at zero, or for one with an offset, in its middle."""
    start = np.clip(0, low, high)
    offset = (start != 0) & (high - low < np.abs(start))
    start[offset] = (low[offset] + high[offset]) / 2
    return np.asarray(start)


def _flat_variables(reduced: Reduced) -> NDArray[np.bool_]:
    """A variable for each flat direction. Once there are any, binaries need no curvature either."""
    flat = np.isin(np.arange(reduced.n), flat_directions(reduced)[0])
    if flat.any():
        flat |= reduced.binary & ~reduced.cost[: reduced.n, : reduced.n].any(axis=1)
        flat &= ~(reduced.binary & reduced.binary_rows.matrix[:, : reduced.n].any(axis=0))
    return flat


def _binaries(reduced: Reduced, relaxed: NDArray[np.bool_]) -> Array:
    """All that is 0 or 1 at a solution, over (x, theta, 1)."""
    two = reduced.binary_rows
    return np.vstack(
        [
            np.eye(reduced.n, len(reduced.cost))[reduced.binary & relaxed],
            np.column_stack([two.matrix, -two.lower]) / (two.upper - two.lower)[:, None],
        ]
    )


def _factor(H: Array, flat: NDArray[np.bool_], causal: bool) -> tuple[Array, Array]:
    """R and its inverse, where H = R'R once the rows of R for flat variables are left out."""
    curved = np.flatnonzero(~flat)[:: -1 if causal else 1]
    # A faint pivot goes last, or its coordinate would take in all the others.
    curved = curved[np.argsort(np.diag(H)[curved] < FAINT * typical_of(np.diag(H)), kind="stable")]
    lower = np.linalg.cholesky(H[np.ix_(curved, curved)])
    # By substitution, which keeps every structural zero.
    undo = np.eye(len(lower))
    for i, row in enumerate(lower):
        undo[i] = (undo[i] - row[:i] @ undo[:i]) / row[i]
    root, inverse = np.eye(len(H)), np.eye(len(H))
    root[np.ix_(curved, curved)], inverse[np.ix_(curved, curved)] = lower.T, undo.T
    coupling = product(undo, H[np.ix_(curved, flat)])
    root[np.ix_(curved, flat)], inverse[np.ix_(curved, flat)] = coupling, -product(undo.T, coupling)
    return root, inverse


def _proximal_weights(
    soft: NDArray[np.bool_], sizes: Array, pushes: Array, penalties: Array
) -> Array:
    swings = np.maximum(pushes, penalties / KINK_ALLOWANCE) * sizes / PROXIMAL_DISTANCE
    typical = typical_of(np.where(soft, swings, sizes**2))
    return np.where(soft, np.maximum(swings, LEAST_PROXIMAL * typical) / sizes**2, 0.0)


def _intervals(axes: Array, start: Array, extent: VariableExtent) -> Array:
    ends = [interval(np.append(axis, -axis @ start), extent.certain) for axis in axes]
    return np.array(ends).reshape(-1, 2)
