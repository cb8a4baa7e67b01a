"""Gives the Hessian curvature where the cost is flat, by terms that are zero at every solution.

That changes no answer, and a cost that curves is quicker to solve.
"""

import numpy as np

from bnbhil.compiler import exclusive_pairs, flat_variables
from bnbhil.compiler.extent import typical_of
from bnbhil.model.encode.assembly import Assembly, Term
from bnbhil.problem import MIQP, Array
from bnbhil.problem.miqp import with_origin
from bnbhil.problem.origin import Origin

EXACT_SHARES = (1e-1, 1e-2, 1e-3, 1e-4, 1e-5, 1e-6)  # of a typical variable's cost over its range
ROUNDING = 1e-12  # an eigenvalue that counts as zero, beside a unit diagonal


def definite_problem(
    assembly: Assembly, outputs: int, weight: float | None
) -> tuple[MIQP, tuple[str, ...]]:
    """The problem, and a note on the weight that was asked for, which does change its cost."""
    W = assembly.cost()
    box = np.column_stack([assembly.low, assembly.high])[assembly.n : -1]

    def assembled(cost: Array) -> MIQP:
        return with_origin(assembly.problem(cost, outputs), Origin(box=box))

    problem = stated = assembled(W)
    count = len(assembly.rows)
    if flat := _flat(stated):
        assembly.rows += [Term(row, 0.0, 0.0) for j, row in assembly.zero_rows.items() if j in flat]
        products = assembly.zero_products | _exclusive_products(stated, assembly.width)
        weights = _unit_weights(assembly, W)
        chosen = [np.sqrt(weights[j]) * np.array(products[j]) for j in flat if j in products]
        problem = assembled(W + _zero_cost(W, assembly.n, chosen))
    if weight:
        return _regularized(problem, weight)
    if flat and _flat(problem):
        # Flat directions are left, so the terms would only weaken the bounds.
        del assembly.rows[count:]
        return stated, ()
    return problem, ()


def _flat(problem: MIQP) -> tuple[int, ...]:
    return () if _plainly_definite(problem) else flat_variables(problem, epigraphs=False)


def _regularized(problem: MIQP, weight: float) -> tuple[MIQP, tuple[str, ...]]:
    """A variable that the encoding made for abs or max gets no weight. Its name has a dot."""
    declared = (j for j in flat_variables(problem) if "." not in problem.names[j])
    flat = sorted({*_flat(problem), *declared})
    if not flat:
        return problem, ()
    H = problem.H.copy()
    H[flat, flat] += 2 * weight
    names = dict.fromkeys(problem.names[j].rpartition("[")[0] for j in flat)
    note = (
        f"cost.regularization adds {weight:g} times the square of {', '.join(names)} to the cost, "
        f"for {len(flat)} variables. Without it, the cost is solved as it is written."
    )
    return problem.replace(H=H), (note,)


def _plainly_definite(problem: MIQP) -> bool:
    continuous = np.setdiff1d(range(problem.n), problem.binary)
    H = problem.H[np.ix_(continuous, continuous)]
    return bool((_spectrum(H, np.diag(H))[1] > 1e-8).all())


def _unit_weights(assembly: Assembly, W: Array) -> Array:
    """For each variable, the weight at which it costs as much as a typical one does."""
    n, bounded = assembly.n, np.isfinite(assembly.high - assembly.low)
    low, high = np.where(bounded, assembly.low, 0), np.where(bounded, assembly.high, 0)
    size = (high - low)[:n] / 2
    size = np.where(size > 1e-100, size, typical_of(size))
    costs = np.diag(W)[:n] / 2 * size**2 + np.abs(W[:n] @ (low + high) / 2) * size
    return np.asarray(typical_of(costs) / size**2)


def _exclusive_products(problem: MIQP, width: int) -> dict[int, tuple[Array, Array]]:
    """Any other term would keep the compiler from merging such a pair."""
    products = {}
    for pair in exclusive_pairs(problem):
        forward, backward = (np.eye(1, width, j)[0] for j in (pair.forward, pair.backward))
        products[pair.forward] = forward, backward * pair.ratio
        products[pair.backward] = forward / pair.ratio, backward
    return products


def _zero_cost(W: Array, n: int, products: list[Array]) -> Array:
    """Multiples of (z - a)(z - b), for flat z that equal a or b, as far as they keep W convex."""
    first, second = np.reshape(products, (-1, 2, len(W))).swapaxes(0, 1)
    # The product is middle^2 - spread^2, so `spread` needs curvature from somewhere else.
    H, middle, spread = W[:n, :n], (first + second)[:, :n] / 2, (first - second)[:, :n] / 2
    unit, values, vectors = _spectrum(H, np.diag(H))
    along_flat = (spread * unit) @ vectors[:, values < ROUNDING]
    fits = np.abs(along_flat).sum(axis=1) <= 1e-7 * np.abs(spread * unit).sum(axis=1)
    for keep in (np.ones(len(products), dtype=bool), fits):
        gain, loss = middle[keep].T @ middle[keep], spread[keep].T @ spread[keep]
        for share in EXACT_SHARES:
            # Twice the loss of curvature must still be convex, which leaves a margin.
            trial, size = H + share * (gain - 2 * loss), np.diag(H + share * (gain + loss))
            if _spectrum(trial, size)[1][0] > -ROUNDING:
                half = first[keep].T @ second[keep]
                return np.asarray(share * (half + half.T) / 2)
    return np.zeros_like(W)


def _spectrum(H: Array, diagonal: Array) -> tuple[Array, Array, Array]:
    """The scales that bring `diagonal` to one, and H's eigenvalues and vectors in them."""
    unit = 1 / np.sqrt(np.where(diagonal > 0, diagonal, 1.0))
    values, vectors = np.linalg.eigh(H * np.outer(unit, unit))
    return unit, values, vectors
