"""What users are told, and may do, about a cost that is flat in some direction."""

import numpy as np

from bnbhil.compiler.curvature import flat_directions
from bnbhil.compiler.kinks import without_epigraphs
from bnbhil.compiler.reduction import Reduced, reduce
from bnbhil.compiler.rows import without_residue
from bnbhil.compiler.scaling import scaled
from bnbhil.errors import InputError
from bnbhil.problem import MIQP, Array

RAY_TOLERANCE = 1e-9


class UnboundedError(InputError):
    """If the problem has solutions, their cost has no lower limit."""


def flat_variables(problem: MIQP, *, epigraphs: bool = True) -> tuple[int, ...]:
    """The variables that can move at no curvature while every binary stays put.

    Without `epigraphs`, those that only stand for the largest of some terms are left out.
    """
    reduced = reduce(scaled(problem)[0])
    if not epigraphs:
        reduced, kinks = without_epigraphs(reduced)
        return tuple(
            j for j in _moved(reduced, flat_directions(reduced)[1]) if j not in kinks.variables
        )
    return _moved(reduced, flat_directions(reduced)[1])


def regularize(problem: MIQP, weight: float) -> tuple[MIQP, tuple[int, ...]]:
    """Adds weight x[j]^2 / 2 for each variable along which the cost is flat, and lists those."""
    if not 0 < weight < np.inf:
        raise InputError(f"the regularisation weight is {weight}: give a positive number")
    flat = flat_variables(problem)
    H = problem.H.copy()
    H[flat, flat] += weight
    return (problem.replace(H=H), flat) if flat else (problem, flat)


def require_bounded(problem: MIQP, reduced: Reduced, box: Array) -> None:
    """Looks for a flat direction that no row stops, and in which the cost falls: in the middle of
    the parameters' box, or with one of them at an end."""
    n, directions = reduced.n, flat_directions(reduced)[1]
    middle = reduced.cost[:n, n:] @ np.append(box.mean(axis=1), 1)
    swings = reduced.cost[:n, n:-1] * (box[:, 1] - box[:, 0]) / 2
    spread = np.abs(swings).sum(axis=1)
    endless = np.isinf(reduced.extent.usual) & directions.any(axis=1, keepdims=True)
    falls = np.column_stack([middle + spread > 0, middle - spread < 0])
    if not (endless & falls).any():
        return
    priced = swings.T[(directions.T @ swings).any(axis=0)]
    for swing in np.vstack([np.zeros(n), priced, -priced]):
        slope = without_residue(middle + swing, np.abs(middle) + np.abs(swing))
        ray = _ray(reduced, directions, slope)
        if ray is not None:
            names = [problem.names[j] for j in _moved(reduced, ray[:, None])]
            listed = ", ".join(names[:12]) + (f" and {len(names) - 12} more" if names[12:] else "")
            raise UnboundedError(
                f"the problem is unbounded: the cost falls without end along {listed}, and no "
                "limit stops that"
            )


def _ray(reduced: Reduced, directions: Array, slope: Array) -> Array | None:
    from scipy.optimize import linprog

    rows = reduced.rows
    matrix = rows.matrix[:, : reduced.n]
    sides = np.vstack([matrix[np.isfinite(rows.upper)], -matrix[np.isfinite(rows.lower)]])
    sides, sizes = sides @ directions, np.abs(sides) @ np.abs(directions)
    sides[np.abs(sides) < RAY_TOLERANCE * sizes] = 0
    sides = sides[sides.any(axis=1)]
    sides /= np.abs(sides).max(axis=1, keepdims=True)
    prices, sizes = slope @ directions, np.abs(slope) @ np.abs(directions)
    if not sizes.any():
        return None
    tolerances = dict.fromkeys(
        ("primal_feasibility_tolerance", "dual_feasibility_tolerance"), 1e-10
    )
    found = linprog(
        prices / sizes.max(), sides, np.zeros(len(sides)), bounds=(-1, 1), options=tolerances
    )
    if found.x is None or not prices @ found.x < -RAY_TOLERANCE * (sizes @ np.abs(found.x)):
        return None
    # The linear solver's own tolerance must not be what lets the ray through.
    if (sides @ found.x > RAY_TOLERANCE * (np.abs(sides) @ np.abs(found.x))).any():
        return None
    return np.asarray(directions @ found.x)


def _moved(reduced: Reduced, directions: Array) -> tuple[int, ...]:
    """The user's variables that change along any of these."""
    forms = reduced.variables[:, : reduced.n]
    moves, magnitudes = np.abs(forms @ directions), np.abs(forms) @ np.abs(directions)
    return tuple(np.flatnonzero((moves > 1e-6 * magnitudes).any(axis=1)).tolist())
