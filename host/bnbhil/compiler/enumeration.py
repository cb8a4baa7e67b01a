"""Compiles a problem whose switches decide every variable, for the search without a relaxation.

Direct control of a converter is such a problem, and so are a few on/off inputs with soft limits.
bnb_image.h says what the image then holds.
"""

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from bnbhil.compiler.coordinates import FLAT_BEYOND, PRICED_BEYOND, choose_coordinates
from bnbhil.compiler.extent import interval
from bnbhil.compiler.image import ENUMERATION
from bnbhil.compiler.kinks import Kinks, is_never_negative
from bnbhil.compiler.ldp import LeastDistance
from bnbhil.compiler.reduction import Reduced
from bnbhil.compiler.rows import CANCELLED, product
from bnbhil.compiler.rules import EPSILON
from bnbhil.compiler.scaling import Scaling
from bnbhil.compiler.switches import Condition, Logic, logic_of, pure_switches
from bnbhil.problem import MIQP, Array
from bnbhil.problem.miqp import origin_of

# Partial costs prune little. With more leaves, a relaxation's bounds are worth their time. They are
# far weaker for products and modes than for variables that only choose among constants.
MOST_LEAVES, MOST_LEAVES_OF_CONSTANTS = 256, 32
MOST_SWITCHES, MOST_VARIABLES, MOST_STEPS = 32, 128, 2000
PINNED = 32  # roundings of its size, by which a variable's two limits may differ
NO_LIMIT = 1e30


def enumerated(
    problem: MIQP, scaling: Scaling, reduced: Reduced, precision: str
) -> LeastDistance | None:
    """None if there are too many leaves, or a variable is left to be optimised."""
    switches = len(problem.binary) + len(reduced.binary_rows)
    if not (0 < switches <= MOST_SWITCHES and reduced.n <= MOST_VARIABLES):
        return None
    relaxed = ~pure_switches(reduced, Kinks.none(len(reduced.cost)))
    n, epsilon, sizes = int(relaxed.sum()), EPSILON[precision], reduced.extent.size[relaxed]
    logic = logic_of(reduced, relaxed, np.eye(reduced.n)[:, relaxed], enumerated=True)
    conditions = [_with_margin(c, 2 * epsilon) for c in logic.binding()]
    if len(conditions) + len(logic.rows) > MOST_STEPS:
        return None
    if (leaves := _leaves(logic, conditions, switches)) is None:
        return None

    stated = np.reshape(logic.rows, (-1, len(reduced.cost) - 1))
    of_x = stated[:, : reduced.n][:, relaxed]
    last = np.array([np.flatnonzero(row).max(initial=-1) for row in of_x], dtype=int)
    owned = last[:, None] == np.arange(n)
    leads = np.where(last >= 0, (of_x * owned).sum(axis=1), 1.0)
    ends = _limits(logic, conditions, leaves).reshape(len(leaves), -1, 2)
    closed = ends.sum(axis=2) <= PINNED * epsilon * np.abs(leads) * (owned @ sizes)
    pinned = (closed @ owned).all(axis=0)
    # Any other must be like a slack, which no later row reads.
    if (of_x * ~owned)[:, ~pinned].any():
        return None
    laws = stated[closed.any(axis=0) & (owned @ pinned)]
    if len(leaves) > MOST_LEAVES_OF_CONSTANTS and (np.count_nonzero(laws, axis=1) == 1).all():
        return None
    # The lowest weights on the binaries prune best, but may put the minimum too far away.
    # One far above the cost's own terms would drown small differences in the squares' rounding.
    own = np.diag(reduced.cost)[: reduced.n][relaxed] * sizes**2
    own = np.maximum(own, np.abs(reduced.cost[-1, : reduced.n][relaxed]) * sizes).max(initial=0)
    weights = (None, float(own) / 4, 1.0) if 0 < own < 1 else (None, 1.0)
    costs = (_squares(reduced, scaling.usual, relaxed, pinned, precision, w) for w in weights)
    if (cost := next(filter(None, costs), None)) is None:
        return None
    squares, prices, offset, change = cost

    # Each row is divided by its last coefficient, which is then left out.
    rows = product(stated, change[:-1]) / leads[:, None]
    rows[:, :n] *= ~owned
    turned = np.arange(len(logic.limits)) ^ np.repeat(leads < 0, 2)
    shifts, scales = np.outer(rows[:, -1], [1, -1]).ravel(), np.repeat(np.abs(leads), 2)
    limits = (np.array(logic.limits) / scales)[turned] + shifts
    noise = np.array(logic.noise) / np.abs(leads) + CANCELLED * np.abs(rows[:, -1])
    setting = np.where(owned @ pinned, closed, rows[:, :-1].any(axis=1))
    nearest = np.abs(ends / np.abs(leads)[:, None] + shifts[turned].reshape(-1, 2)).min(axis=2)
    noise += epsilon * _terms(np.abs(rows[:, :-1]), nearest, setting, owned, sizes)
    noise += scaling.rounding(stated[:, reduced.n :], precision) * (last < 0)

    order = np.argsort(last < 0, kind="stable")
    steps: list[list[Condition]] = [[] for _ in stated]
    for c in conditions:
        side, scale = int(turned[c.side]), scales[c.side]
        slacks = {literal: min(slack / scale, NO_LIMIT) for literal, slack in c.slacks.items()}
        steps[side // 2].append(Condition(side % 2, c.limit / scale + shifts[side], slacks))
    # Binaries come first among the rows. One that ends no other, and is not fixed, needs no steps.
    plain = {
        j: int(reduced.binary[: np.flatnonzero(relaxed)[j]].sum())
        for i, j in enumerate(np.flatnonzero(reduced.binary[relaxed]).tolist())
        if owned[:, j].sum() == 1
        and len(steps[i]) == 2
        and logic.limits[2 * i : 2 * i + 2] == [0, 1]
    }
    return LeastDistance(
        dimension=n,
        scaling=scaling,
        linear=np.zeros((n, problem.p + 1)),
        offset=offset,
        missing=np.zeros(n),
        intervals=np.zeros((0, 2)),
        rows=np.vstack([squares, rows[order]])[:, :-1],
        allowed=np.zeros(n + len(rows)),
        root=np.zeros((n, 0)),
        sizes=np.zeros(0),
        limits=np.vstack([np.column_stack([squares[:, -1], prices]), limits.reshape(-1, 2)[order]]),
        noise=np.append(np.zeros(n), noise[order]),
        kinks=np.zeros((0, 2)),
        kinked=(),
        conditions=_in_order([steps[i] for i in order], last[order], pinned, plain),
        switches=switches,
        forms=product(reduced.variables, change),
        bounds=np.column_stack([problem.lb, problem.ub]),
        levels=dict(origin_of(problem).levels),
        binary=problem.binary,
        relaxed=(),
        outputs=problem.outputs,
        flags=ENUMERATION,
        leading=n + int((last >= 0).sum()),
    )


def _terms(
    rows: Array, limits: Array, setting: NDArray[np.bool_], owned: NDArray[np.bool_], sizes: Array
) -> Array:
    """The roundings that each row is allowed. A variable's bounds may be loose, so its size is what
    the rows that are `setting` it in some leaf can make it, if that is less."""
    n = len(sizes)
    reach = np.where(setting, limits, 0).max(axis=0) + rows[:, n:].sum(axis=1)
    sizes = sizes.copy()
    for j in range(n):
        own = owned[:, j] & setting.any(axis=0)
        sizes[j] = min(sizes[j], (reach + rows[:, :n] @ sizes)[own].max(initial=0))
    return np.asarray((8 * rows[:, :n] + 2 * owned) @ sizes)


def _with_margin(c: Condition, rounding: float) -> Condition:
    """A limit with one literal is exact. One with several is a sum, which rounds."""
    if len(c.slacks) == 1:
        return replace(c, slacks=dict.fromkeys(c.slacks, np.inf))
    slacks = {literal: slack * (1 + rounding) for literal, slack in c.slacks.items()}
    return Condition(c.side, c.limit + rounding * abs(c.limit), slacks)


def _limits(logic: Logic, conditions: list[Condition], values: NDArray[np.bool_]) -> Array:
    """Of every side, for each row of values of the first switches."""
    limits = np.tile(logic.limits, (len(values), 1))
    for c in conditions:
        if max(c.slacks) // 2 < values.shape[1]:
            literals = np.array(list(c.slacks))
            fails = values[:, literals // 2] != literals % 2
            limit = c.limit + np.where(fails, list(c.slacks.values()), 0.0).sum(axis=1)
            limits[:, c.side] = np.minimum(limits[:, c.side], limit)
    return limits


def _leaves(logic: Logic, conditions: list[Condition], switches: int) -> NDArray[np.bool_] | None:
    """The values of the switches that the rows of switches alone allow, unless they are many."""
    among = [c for c in conditions if not logic.rows[c.side // 2].any()]
    sides = sorted({c.side for c in among})
    least = -np.repeat(logic.noise, 2)[sides]
    values = np.zeros((1, 0), dtype=bool)
    for _ in range(switches):
        values = np.vstack([np.insert(values, values.shape[1], on, axis=1) for on in (False, True)])
        values = values[(_limits(logic, among, values)[:, sides] >= least).all(axis=1)]
        if len(values) > 4 * MOST_LEAVES:
            return None
    return values if 0 < len(values) <= MOST_LEAVES else None


def _squares(
    reduced: Reduced,
    box: Array,
    relaxed: NDArray[np.bool_],
    pinned: NDArray[np.bool_],
    precision: str,
    binary_weight: float | None,
) -> tuple[Array, Array, Array, Array] | None:
    """The cost as a square and a price for each variable, neither ever negative, and an offset.
    Then the change from (u, theta, 1) to (x, theta, 1), in which u is x less its start.

    None if rounding would swamp the squares, or if a variable that is not pinned would not be best
    at the nearest point to its start."""
    n, cost = len(pinned), reduced.cost.copy()
    plain = ~np.asarray(cost[: reduced.n, :-1].any(axis=1))
    plain[plain] = [is_never_negative(reduced, j) for j in np.flatnonzero(plain).tolist()]
    usual = reduced.extent.usual.copy()
    usual[plain, 0] = 0  # which is then the start
    prices = np.where(plain, np.maximum(cost[: reduced.n, -1], 0), 0.0)
    cost[: reduced.n, -1] = cost[-1, : reduced.n] = cost[: reduced.n, -1] - prices
    coordinates = choose_coordinates(
        replace(reduced, cost=cost, extent=replace(reduced.extent, usual=usual)),
        Kinks.none(len(cost)),
        relaxed,
        flat_beyond=FLAT_BEYOND[precision],
        priced_beyond=np.inf,
        causal=True,
        binary_weight=binary_weight,
    )
    curved, v = coordinates.missing == 0, coordinates.linear[:, -1]
    root, rest = coordinates.root * curved[:, None], coordinates.change[: reduced.n, n:][relaxed]
    squares = np.column_stack([root, -product(root, rest[:, :-1]), v])
    coupled = (squares != 0) & ~np.eye(*squares.shape, dtype=np.bool_)
    pulls = np.array([np.abs(interval(square[n:], box)).max() for square in squares])
    if (
        (coordinates.missing[~curved] < 1 - CANCELLED).any()
        or coordinates.linear[:, :-1].any()
        or (pulls > PRICED_BEYOND * np.abs(root) @ reduced.extent.size[relaxed]).any()
        or np.triu(root, 1).any()
        or (coupled.any(axis=1) | coupled[:, :n].any(axis=0))[~pinned].any()
    ):
        return None
    offset, change = coordinates.offset.copy(), coordinates.change.copy()
    offset[-1, -1] -= v @ v / 2
    change[: reduced.n, :-1] = 0
    change[: reduced.n, :n] = np.eye(reduced.n)[:, relaxed]
    return squares, prices[relaxed], offset, change


def _in_order(
    steps: list[list[Condition]],
    last: NDArray[np.int_],
    pinned: NDArray[np.bool_],
    plain: dict[int, int],
) -> list[Condition]:
    """Each row's steps, by its last variable. A row with none is checked as soon as it can be.
    A `plain` variable is just that switch."""
    n = len(pinned)
    placed = [
        (j, replace(c, side=2 * (n + i) + c.side))
        for i, (j, own) in enumerate(zip(last, steps, strict=True))
        for c in own or [Condition(1, NO_LIMIT, {})]
    ]
    checks = [c for j, c in placed if j < 0]
    order: list[Condition] = []
    for variable in range(n):
        own = sorted((c for j, c in placed if j == variable), key=lambda c: not c.slacks)
        reach = max((literal | 1 for c in order + own for literal in c.slacks), default=-1)
        order += [c for c in checks if max(c.slacks, default=-1) <= reach]
        checks = [c for c in checks if max(c.slacks, default=-1) > reach]
        if variable in plain:
            order.append(Condition(2 * variable, 0.0, {2 * plain[variable]: 1.0}))
        else:
            order += [*own, Condition(2 * variable + int(pinned[variable]), 0.0, {})]
    return order + sorted(checks, key=lambda c: max(c.slacks, default=-1))
