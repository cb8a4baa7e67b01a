"""Makes one variable of two binaries that push opposite ways, and are never on together.

Thrusters are such a pair, and so are a heater and a cooler. The relaxation sees only their net push
t = forward - ratio backward. The two become switches of t, and their prices a kink at zero.
"""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from bnbhil.compiler.curvature import FLAT
from bnbhil.compiler.kinks import MOST_SWITCHED, PARALLEL, Kinks
from bnbhil.compiler.reduction import Reduced
from bnbhil.compiler.rows import Rows
from bnbhil.problem import Array

# The part of the kink's price that becomes curvature, so that t is not flat. It weakens the bound.
CURVED = 0.9
MOST_LOPSIDED = 16.0  # the stronger push against the weaker
MOST_VARIABLES = 200  # more fit no chip, and each pair takes a pass over the whole problem


@dataclass(frozen=True)
class Pair:
    """By the user's variables."""

    forward: int
    backward: int
    ratio: float


def with_pairs_merged(reduced: Reduced, kinks: Kinks) -> tuple[Reduced, Kinks, list[Pair]]:
    pairs = []
    for forward, backward in _exclusive(reduced) if reduced.n <= MOST_VARIABLES else ():
        j, k = (int(np.flatnonzero(reduced.kept == user)[-1]) for user in (forward, backward))
        ratio = _ratio(reduced, kinks, j, k)
        if ratio and (merged := _merge(reduced, kinks, j, k, ratio)):
            reduced, kinks = merged
            pairs.append(Pair(forward, backward, ratio))
    return reduced, kinks, pairs


def _exclusions(rows: Rows, j: int, k: int) -> NDArray[np.bool_]:
    """Which rows say no more than that these two binaries are not both 1."""
    values = rows.matrix[:, [j, k]] @ np.array([[0, 1, 0, 1], [0, 0, 1, 1]])
    holds = (rows.lower[:, None] <= values) & (values <= rows.upper[:, None])
    margin = 1e-3 * np.abs(values[:, 3])
    broken = (values[:, 3] > rows.upper + margin) | (values[:, 3] < rows.lower - margin)
    alone = ~np.delete(rows.matrix, [j, k], axis=1).any(axis=1)
    return np.asarray(alone & holds[:, :3].all(axis=1) & broken)


def _exclusive(reduced: Reduced) -> list[tuple[int, int]]:
    rows, found = reduced.rows, []
    binary = np.append(reduced.binary, np.zeros(rows.matrix.shape[1] - reduced.n, dtype=bool))
    for i in np.flatnonzero(np.count_nonzero(rows.matrix, axis=1) == 2):
        j, k = np.flatnonzero(rows.matrix[i]).tolist()
        if binary[j] and binary[k] and _exclusions(rows.take(np.array([i])), j, k)[0]:
            found.append((int(reduced.kept[j]), int(reduced.kept[k])))
    return found


def _ratio(reduced: Reduced, kinks: Kinks, j: int, k: int) -> float | None:
    """How much harder k pushes back than j pushes on, if that is the same everywhere."""
    n, rows = reduced.n, reduced.rows.matrix[~_exclusions(reduced.rows, j, k)]
    limits = np.vstack([rows, reduced.binary_rows.matrix, kinks.hinges[:, :-1]])
    continuous = np.abs(limits[:, :n][:, ~reduced.binary]).sum(axis=1)
    costs = np.delete(reduced.cost[:-1], [j, k], axis=0)
    others = np.delete(reduced.variables, reduced.kept[[j, k]], axis=0)
    on, back = np.vstack([part[:, [j, k]] for part in (limits, costs, others)]).T
    # Without a cost both are switches already. A big-M would multiply the rounding of t.
    if not costs[:, j].any() or (np.abs(limits[:, j]) > MOST_SWITCHED * continuous).any(
        where=continuous > 0
    ):
        return None
    ratio = -float(on @ back / (on @ on))
    opposed = (np.abs(back + ratio * on) <= PARALLEL * np.abs(back)).all()
    return ratio if opposed and 1 / MOST_LOPSIDED < ratio < MOST_LOPSIDED else None


def _merge(
    reduced: Reduced, kinks: Kinks, j: int, k: int, ratio: float
) -> tuple[Reduced, Kinks] | None:
    """t goes before j, and takes over its columns. None if that would not be convex."""
    order = np.insert(np.arange(len(reduced.cost)), j, j)
    t, both = j, [j + 1, k + 1]

    def moved(matrix: Array) -> Array:
        matrix = matrix[:, order[: matrix.shape[1] + 1]]
        matrix[:, both] = 0
        return matrix

    # The cost keeps its values at t = 1 and t = -ratio.
    on, back = reduced.cost[[j, k], [j, k]] / 2 + reduced.cost[[j, k], -1]
    curvature = -reduced.cost[j, k] / ratio
    price = on + back / ratio - curvature * (1 + ratio) / 2
    curvature += CURVED * price * 2 / (1 + ratio)
    cost = moved(moved(reduced.cost).T)
    cost[t, t] = curvature
    cost[t, -1] = cost[-1, t] = on - curvature / 2
    if not (price > 0 and _is_convex(cost[: reduced.n + 1, : reduced.n + 1])):
        return None

    rows = reduced.rows.take(~_exclusions(reduced.rows, j, k))
    ties = np.zeros((4, len(order) - 1))
    span = 1 + ratio
    ties[:, [t, *both]] = np.array([[1, -1, 0], [-1, 0, -ratio], [-1, span, 0], [1, 0, span]])
    variables = moved(reduced.variables)
    variables[reduced.kept[k]] = 0  # both are returned from their switches, and j's row is t's
    among = order[: reduced.n + 1]
    merged = Reduced(
        cost=cost,
        rows=Rows(
            np.vstack([moved(rows.matrix), ties]),
            np.append(rows.lower, np.full(4, -np.inf)),
            np.append(rows.upper, [0, 0, ratio, 1]),
            np.append(rows.noise, np.zeros(4)),
        ),
        binary_rows=replace(reduced.binary_rows, matrix=moved(reduced.binary_rows.matrix)),
        binary=np.insert(reduced.binary, t, False),
        kept=reduced.kept[among],
        variables=variables,
        extent=reduced.extent.take(among).with_range(t, -ratio, 1.0),
    )
    return merged, Kinks(
        np.vstack([moved(kinks.hinges), -np.eye(1, len(order), t)]),
        np.append(kinks.prices, (1 - CURVED) * price),
        np.append(kinks.shares, 0.0),
        (*kinks.variables, int(reduced.kept[j])),
    )


def _is_convex(H: Array) -> bool:
    root = np.sqrt(np.where(np.diag(H) > 0, np.diag(H), 1.0))
    return bool((np.diag(H) >= 0).all() and np.linalg.eigvalsh(H / root / root[:, None])[0] > -FLAT)
