"""Removes the variables that only stand for the largest of some affine terms.

Such a variable, as for abs, max or a slack with a price, is one of its terms plus hinges
max(0, g). Each hinge becomes a kink: a row that may be broken, at a price.
"""

from dataclasses import dataclass, replace

import numpy as np

from bnbhil.compiler.extent import interval
from bnbhil.compiler.reduction import Reduced
from bnbhil.compiler.rows import Rows, without_residue
from bnbhil.problem import Array

PARALLEL = 1e-12
# A binary that outweighs the rest of a term by more than this is a big-M, and better a switch.
MOST_SWITCHED = 16.0


@dataclass(frozen=True)
class Kinks:
    """The cost gains price max(0, g), and one of the user's variables share max(0, g)."""

    hinges: Array  # g over (x, theta, 1)
    prices: Array
    shares: Array
    variables: tuple[int, ...]

    @classmethod
    def none(cls, width: int) -> "Kinks":
        return cls(np.zeros((0, width)), np.zeros(0), np.zeros(0), ())

    def __len__(self) -> int:
        return len(self.prices)


def without_epigraphs(reduced: Reduced) -> tuple[Reduced, Kinks]:
    n, rows, width = reduced.n, reduced.rows, len(reduced.cost)
    cost, variables = reduced.cost.copy(), reduced.variables.copy()
    candidate = ~reduced.binary & ~cost[:n, :-1].any(axis=1) & (cost[:n, -1] != 0)
    candidate &= ~reduced.binary_rows.matrix[:, :n].any(axis=0)
    candidate &= np.count_nonzero(variables[:, :n], axis=0) == 1
    used, left = np.zeros(len(rows), dtype=bool), np.ones(width, dtype=bool)
    kinks: list[tuple[Array, float, float, int]] = []
    ceilings: list[Array] = []  # each at most zero
    for j in np.flatnonzero(candidate).tolist():
        own, price = rows.matrix[:, j] != 0, cost[j, -1]
        sign = np.sign(price)  # the cost pushes sign x[j] down
        if used[own].any() or not (terms := _terms(reduced, j, sign)):
            continue
        pieces, ceiling = terms
        if not (envelope := _envelope(pieces, reduced.extent.bounds)):
            continue
        base, hinges = envelope
        variable = int(reduced.kept[j])
        share = sign * variables[variable, j]
        variables[variable] = share * base
        cost[-1] += abs(price) * base
        cost[:, -1] += abs(price) * base
        kinks += [(hinge, abs(price), share, variable) for hinge in hinges]
        for piece in pieces:
            if interval(piece, reduced.extent.bounds)[1] > ceiling:
                ceilings.append(np.append(piece[:-1], piece[-1] - ceiling))
        used |= own
        left[j] = False
    if left.all():
        return reduced, Kinks.none(width)

    added = np.array(ceilings).reshape(-1, width)
    rows = rows.take(~used)
    rows = Rows(
        np.vstack([rows.matrix, added[:, :-1]])[:, left[:-1]],
        np.append(rows.lower, np.full(len(added), -np.inf)),
        np.append(rows.upper, -added[:, -1]),
        np.append(rows.noise, np.zeros(len(added))),
    )
    two = reduced.binary_rows
    smaller = Reduced(
        cost=cost[np.ix_(left, left)],
        rows=rows.merged(),
        binary_rows=replace(two, matrix=two.matrix[:, left[:-1]]),
        binary=reduced.binary[left[:n]],
        kept=reduced.kept[left[:n]],
        variables=variables[:, left],
        extent=reduced.extent.take(left[:n]),
    )
    if not kinks:
        return smaller, Kinks.none(int(left.sum()))
    hinge_rows, prices, shares, owners = zip(*kinks, strict=True)
    return smaller, Kinks(np.array(hinge_rows)[:, left], np.array(prices), np.array(shares), owners)


def is_never_negative(reduced: Reduced, j: int) -> bool:
    """Whether x[j] is at least a constant that is not negative, or at least both g and -g."""
    if reduced.extent.bounds[j, 0] >= 0:
        return True
    pieces = (_terms(reduced, j, 1.0) or ([], 0))[0]
    sums = (_minus(a, -b) for a in pieces for b in pieces)
    return any(not both[:-1].any() and both[-1] >= 0 for both in sums)


def _terms(reduced: Reduced, j: int, sign: float) -> tuple[list[Array], float] | None:
    """The affine terms that sign x[j] may not be below, and a constant that it may not exceed."""
    rows, n = reduced.rows, reduced.n
    pieces, ceiling = [], np.inf
    for i in np.flatnonzero(rows.matrix[:, j]):
        scale = sign * rows.matrix[i, j]
        low, high = np.array([rows.lower[i], rows.upper[i]])[:: 1 if scale > 0 else -1] / scale
        rest = -rows.matrix[i] / scale
        rest[j] = 0
        if high < np.inf and rest.any():
            return None
        switched = np.abs(rest[:n][reduced.binary]).max(initial=0)
        if 0 < MOST_SWITCHED * np.abs(rest[:n][~reduced.binary]).sum() < switched:
            return None
        ceiling = min(ceiling, high)
        if low > -np.inf:
            pieces.append(np.append(rest, low))
    return (pieces, ceiling) if pieces else None


def _envelope(pieces: list[Array], intervals: Array) -> tuple[Array, list[Array]] | None:
    """One piece, and hinges that add up to the largest. None unless the pieces differ only by
    multiples of one affine function."""
    pieces = _needed(pieces, intervals)
    gaps = np.array([_minus(piece, pieces[0]) for piece in pieces])[:, :-1]
    line = gaps[np.abs(gaps).max(axis=1).argmax()]
    slopes = gaps @ line / (line @ line or 1.0)
    if (np.abs(gaps - np.outer(slopes, line)) > PARALLEL * np.abs(line)).any():
        return None
    heights = np.array([piece[-1] for piece in pieces])
    hull: list[int] = []
    for k in np.lexsort((heights, slopes.round(12))).tolist():
        while hull and slopes[k] - slopes[hull[-1]] <= PARALLEL:
            hull.pop()
        while len(hull) > 1 and _lies_under(slopes[[*hull[-2:], k]], heights[[*hull[-2:], k]]):
            hull.pop()
        hull.append(k)
    ordered = [pieces[k] for k in hull]
    # The flattest piece leaves the least in the linear term, and nothing for a slack.
    base = int(np.argmin([np.abs(piece[:-1]).sum() for piece in ordered]))
    inner = [k + (1 if k < base else -1) for k in range(len(ordered))]
    return ordered[base], [
        _minus(piece, ordered[inner[k]]) for k, piece in enumerate(ordered) if k != base
    ]


def _needed(pieces: list[Array], intervals: Array) -> list[Array]:
    """Without the pieces that another is never below."""
    kept = list(pieces)
    for piece in pieces if len(pieces) <= 8 else ():
        others = [other for other in kept if other is not piece]
        if any(interval(_minus(other, piece), intervals)[0] >= 0 for other in others):
            kept = others
    return kept


def _lies_under(slopes: Array, heights: Array) -> bool:
    """Whether the middle one of three lines is nowhere above both of the others."""
    fraction = (slopes[1] - slopes[0]) / (slopes[2] - slopes[0])
    between = heights[0] + fraction * (heights[2] - heights[0])
    return bool(heights[1] <= between + PARALLEL * np.abs(heights).max())


def _minus(a: Array, b: Array) -> Array:
    return without_residue(a - b, np.abs(a) + np.abs(b))
