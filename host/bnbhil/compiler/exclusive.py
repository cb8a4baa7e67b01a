"""Makes one variable of two switched forces that push opposite ways, and never act together.

The stops at both ends of a travel are such a pair. Apart, the two can cancel at almost no cost,
which leaves the relaxation larger, nearly flat, and a poor guide to branching.
"""

from dataclasses import dataclass, replace
from itertools import combinations

import numpy as np

from bnbhil.compiler.kinks import PARALLEL
from bnbhil.compiler.opposed import MOST_LOPSIDED, MOST_VARIABLES, Pair
from bnbhil.compiler.reduction import Reduced, reduce
from bnbhil.compiler.rows import Rows, direction
from bnbhil.compiler.scaling import scaled
from bnbhil.problem import MIQP, Array

APART = 1e-6  # of their terms: the least gap between two limits that exclude each other


@dataclass(frozen=True)
class _Gate:
    """A variable of one sign that is zero unless a binary has the value `on`."""

    variable: int
    binary: int
    on: int
    reach: float  # its bound that is not zero


def exclusive_pairs(problem: MIQP) -> list[Pair]:
    """The product of each is zero at every solution."""
    return with_exclusive_merged(reduce(scaled(problem)[0]))[1]


def with_exclusive_merged(reduced: Reduced) -> tuple[Reduced, list[Pair]]:
    pairs = []
    while reduced.n <= MOST_VARIABLES and (found := _first_pair(reduced)):
        one, other, ratio = found
        forward, backward = reduced.kept[[one.variable, other.variable]].tolist()
        units = reduced.variables[[forward, backward], [one.variable, other.variable]]
        pairs.append(Pair(forward, backward, float(ratio * units[0] / units[1])))
        reduced = _merge(reduced, one, other, ratio)
    return reduced, pairs


def _first_pair(reduced: Reduced) -> tuple[_Gate, _Gate, float] | None:
    for one, other in combinations(_gates(reduced), 2):
        ratio = _ratio(reduced, one.variable, other.variable)
        if ratio * one.reach * other.reach > 0 and _exclude(reduced, one, other):
            return one, other, ratio
    return None


def _gates(reduced: Reduced) -> list[_Gate]:
    rows, bounds, gates = reduced.rows, reduced.extent.bounds, []
    for i in np.flatnonzero(np.count_nonzero(rows.matrix, axis=1) == 2):
        used = np.flatnonzero(rows.matrix[i])
        if used[-1] >= reduced.n or reduced.binary[used].sum() != 1:
            continue
        j, b = used[np.argsort(reduced.binary[used])].tolist()
        reach = bounds[j].sum() if 0 in bounds[j] else np.inf
        if 0 < abs(reach) < np.inf:
            limit = rows.upper[i] if rows.matrix[i, j] * reach > 0 else rows.lower[i]
            gates += [
                _Gate(j, b, 1 - off, reach) for off in (0, 1) if limit == off * rows.matrix[i, b]
            ]
    return sorted(gates, key=lambda gate: gate.variable)


def _ratio(reduced: Reduced, j: int, k: int) -> float:
    """r, if all that sees both variables sees only x_j - r x_k. Otherwise 0."""
    cost, rows = reduced.cost, reduced.rows.matrix
    on, back = np.delete(cost[:, [j, k]], [j, k], axis=0).T
    if j == k or not on.any():
        return 0.0
    ratio = -float(on @ back / (on @ on))

    def opposed(part: Array) -> bool:
        return bool((np.abs(part @ [ratio, 1]) <= PARALLEL * np.abs(part[:, 1])).all())

    if not (
        1 / MOST_LOPSIDED < abs(ratio) < MOST_LOPSIDED and opposed(np.column_stack([on, back]))
    ):
        return 0.0
    parts = (
        np.array([[-ratio * cost[j, j], cost[k, k]]]),
        rows[rows[:, [j, k]].all(axis=1)][:, [j, k]],
        reduced.binary_rows.matrix[:, [j, k]],
        np.delete(reduced.variables, reduced.kept[[j, k]], axis=0)[:, [j, k]],
    )
    return ratio if all(map(opposed, parts)) else 0.0


def _exclude(reduced: Reduced, one: _Gate, other: _Gate) -> bool:
    """Whether some other quantity would have to be both above and below a limit with both on."""
    if one.binary == other.binary:
        return one.on != other.on
    rows, both = reduced.rows, [one.binary, other.binary]
    apart = ~rows.matrix[:, [one.variable, other.variable]].any(axis=1)
    known: dict[bytes, Array] = {}
    for i in np.flatnonzero(apart & rows.matrix[:, both].any(axis=1)):
        rest, weights = rows.matrix[i].copy(), rows.matrix[i, both]
        rest[both] = 0
        key, scale = direction(rest)
        margin = rows.noise[i] + APART * np.abs(weights).sum()
        limits = np.array([rows.lower[i] - margin, rows.upper[i] + margin])
        low, high = np.sort((limits - weights @ [one.on, other.on]) / scale)
        before = known.get(key, np.array([-np.inf, np.inf]) if rest.any() else np.zeros(2))
        known[key] = np.array([max(low, before[0]), min(high, before[1])])
    return any(low > high for low, high in known.values())


def _merge(reduced: Reduced, one: _Gate, other: _Gate, ratio: float) -> Reduced:
    """The net force takes the place of the first. Each of the two is that, within its bounds."""
    j, k, rows = one.variable, other.variable, reduced.rows
    # For each: what it is of the net force while it acts, and the most of that while it does not.
    own = {j: (one, 1.0, -ratio * other.reach), k: (other, -1 / ratio, -one.reach / ratio)}
    restated: list[tuple[Array, float, float, float]] = []
    for row, lower, upper, noise in zip(*vars(rows).values(), strict=True):
        if (row[j] != 0) == (row[k] != 0):
            restated.append((row, lower, upper, noise))
            continue
        for side, limit in ((row, upper), (-row, -lower)):
            if limit < np.inf:
                parts = _in_net_force(side, limit, j, *own[j if row[j] else k])
                restated += [(part, -np.inf, most, noise) for part, most in parts]
    matrix, lower, upper, noise = map(np.array, zip(*restated, strict=True))
    binaries = np.append(reduced.binary, np.zeros(matrix.shape[1] - reduced.n, dtype=bool))
    idle = ~matrix[:, ~binaries].any(axis=1) & (lower == -np.inf)
    idle &= np.maximum(matrix, 0).sum(axis=1) <= upper
    variables = reduced.variables.copy()
    variables[reduced.kept[k], j] = -variables[reduced.kept[k], k] / ratio
    left = np.delete(np.arange(len(reduced.cost)), k)
    among = left[: reduced.n - 1]
    return Reduced(
        cost=reduced.cost[np.ix_(left, left)],
        rows=Rows(matrix[:, left[:-1]], lower, upper, noise).take(~idle),
        binary_rows=replace(reduced.binary_rows, matrix=reduced.binary_rows.matrix[:, left[:-1]]),
        binary=reduced.binary[among],
        kept=reduced.kept[among],
        variables=variables[:, left],
        extent=reduced.extent.joined(j, k, -ratio).take(among),
    )


def _in_net_force(
    side: Array, limit: float, net: int, gate: _Gate, share: float, beyond: float
) -> list[tuple[Array, float]]:
    """side <= limit, as one row for when the gate is open and one for when it is shut."""
    weight = side[gate.variable]
    shut = side.copy()
    shut[gate.variable] = 0
    acting = shut.copy()
    acting[net] = weight * share
    parts = []
    for row, value, slack in (
        (acting, gate.on, weight * beyond),
        (shut, 1 - gate.on, -weight * gate.reach),
    ):
        row[gate.binary] += max(slack, 0) * (2 * value - 1)
        parts.append((row, limit + max(slack, 0) * value))
    return parts
