"""The least-distance problem with switches, and the choice of its origin."""

from dataclasses import dataclass, replace

import numpy as np

from bnbhil.compiler.opposed import Pair
from bnbhil.compiler.probing import Weights
from bnbhil.compiler.rows import CANCELLED
from bnbhil.compiler.scaling import Scaling
from bnbhil.compiler.switches import Condition
from bnbhil.problem import Array

# The origin stays at the user's when some limit lies this fraction of the way there from the
# unconstrained minimum, or farther.
FAR = 0.2
# The fraction of the most that the parameters can add to v, while the solution is near the origin.
USUAL_PRICE = 0.01


@dataclass(frozen=True)
class LeastDistance:
    """The contents of an image, in double precision. bnb_image.h explains the parts."""

    dimension: int
    scaling: Scaling
    linear: Array  # v over (theta, 1)
    offset: Array  # a quadratic form in (theta, 1)
    missing: Array  # e
    intervals: Array  # of each coordinate with an e
    rows: Array  # over (u, theta); the kinks come first
    allowed: Array  # beyond each row's limits; negative where that rests on a guess of its range
    root: Array  # u = root @ (the relaxed variables, less their forms at u = 0)
    sizes: Array  # of a large change of each relaxed variable
    limits: Array  # two sides to a row
    noise: Array
    kinks: Array  # a price and a share each
    kinked: tuple[int, ...]  # the variable of each
    conditions: list[Condition]
    switches: int
    forms: Array  # over (u, theta, 1)
    bounds: Array  # of each variable
    levels: dict[int, tuple[float, ...]]
    binary: tuple[int, ...]  # the variables that the first switches are
    relaxed: tuple[int, ...]
    outputs: tuple[int, ...]
    leading: int  # rows that count as having a normal, even if it is zero
    flags: int
    pairs: tuple[Pair, ...] = ()  # each stands among the relaxed variables as its forward one
    weights: Weights | None = None

    def reach(self) -> tuple[float, float]:
        """a and b with |u + v| <= a + b sum |theta| wherever the limits hold, or zeros.

        Scaled by their half-widths, the rows with two limits each lie within 1 of their middles,
        so u is within sqrt(rows) / (their least singular value) of the least-squares fit to those.
        """
        n = self.dimension
        widths = self.limits.sum(axis=1)
        use = (widths > 0) & (widths < 1e30) & self.rows[:, :n].any(axis=1)
        if not 0 < n <= use.sum():
            return 0.0, 0.0
        below, above = self.limits[use].T
        # No row counts as much narrower than the others, which keeps the fit well conditioned.
        half = np.maximum(widths[use], 1e-4 * np.median(widths[use]))[:, None] / 2
        middles = np.column_stack([(above - below) / 2, -self.rows[use, n:]])
        fit, _, _, singular = np.linalg.lstsq(self.rows[use, :n] / half, middles / half, rcond=None)
        if not singular[-1] > 1e-10 * singular[0]:
            return 0.0, 0.0
        norms = np.linalg.norm(fit, axis=0)
        # A kink in the working set pulls by up to its price, which the solver's v does not show.
        pulls = np.linalg.norm(self.linear[:, -1]) + 2 * self.kinks[:, 0].sum()
        fixed = norms[0] + pulls + np.sqrt(use.sum()) / singular[-1]
        reach = float(fixed), float(norms[1:].max(initial=0))
        return reach if reach[0] > 1e-15 and max(reach) < 1e15 else (0.0, 0.0)

    def rescaled(self, shifts: Array, scales: Array) -> "LeastDistance":
        """The same problem, where limits were on y + shifts and are now on y / scales."""
        side_shifts, side_scales = np.outer(shifts, [1, -1]).ravel(), np.repeat(scales, 2)

        def moved(c: Condition) -> Condition:
            slacks = {literal: slack / side_scales[c.side] for literal, slack in c.slacks.items()}
            return Condition(c.side, (c.limit + side_shifts[c.side]) / side_scales[c.side], slacks)

        return replace(
            self,
            rows=self.rows / scales[:, None],
            allowed=self.allowed / scales,
            limits=((self.limits.ravel() + side_shifts) / side_scales).reshape(-1, 2),
            noise=self.noise / scales,
            kinks=self.kinks * scales[: len(self.kinks), None],
            conditions=list(map(moved, self.conditions)),
            weights=self.weights and self.weights.rescaled(scales),
        )


def with_origin_chosen(ldp: LeastDistance, resting: Array, precision: str) -> LeastDistance:
    """Measures u from the unconstrained minimum, as the paper does, unless the limits lie far
    from it, towards where the user's x is zero.

    Rounding errors are in proportion to |u|. From a minimum far outside the limits (a large linear
    cost on little curvature), they would swamp the solution. But if it is far only because
    the targets are not zero, the origin moves to `resting`: a small cost near those would otherwise
    be a difference of large terms.
    """
    n = ldp.dimension
    stays = (ldp.missing > 0) | ldp.linear[:, :-1].any(axis=1)
    v = np.where(stays, 0.0, ldp.linear[:, -1])
    distance = float(np.linalg.norm(v))
    normals = ldp.rows[:, :n]
    has_normal = np.count_nonzero(normals, axis=1) > 0
    moved = _with_origin_at(ldp, -v)
    limits = [c.limit for c in moved.conditions if has_normal[c.side // 2]]
    farthest = -min([0.0, *limits, *moved.limits[has_normal].ravel()])
    noise = CANCELLED * distance
    if not FAR * distance < farthest:
        ldp = moved
    elif np.linalg.norm(v + resting) < distance / 2:
        ldp = _with_origin_at(ldp, resting)
    # Refinement leaves a second-order error, which matters where the solution is the origin.
    fraction = max(CANCELLED, 1e3 * float(np.finfo(precision).eps) ** 2)
    pulls = np.abs(ldp.linear[:, -1]) + USUAL_PRICE * np.abs(ldp.linear[:, :-1]).sum(axis=1)
    noise = max(noise, fraction * float(np.linalg.norm(pulls)))
    return replace(ldp, noise=ldp.noise + noise * has_normal)


def _with_origin_at(ldp: LeastDistance, point: Array) -> LeastDistance:
    """The point must be zero in the coordinates that are flat, or priced by the parameters."""
    n = ldp.dimension
    forms, offset, linear = ldp.forms.copy(), ldp.offset.copy(), ldp.linear.copy()
    forms[:, -1] += forms[:, :n] @ point
    offset[-1, -1] += point @ (linear[:, -1] + point / 2)
    linear[:, -1] += point
    moved = ldp.rescaled(ldp.rows[:, :n] @ point, np.ones(len(ldp.rows)))
    return replace(moved, linear=linear, forms=forms, offset=offset)
