"""The optimum in double precision, of the problem as it is stated.

A solver that suits the problem's class proposes the binaries. The rest is solved again with
those fixed, and proven. The proposal counts only if that lives up to the cost it promised.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from bnbhil.activity import doing
from bnbhil.check.convex import solve_convex
from bnbhil.check.engines import Proposal, ask_daqp, ask_highs
from bnbhil.check.scaled import SLIGHT, Instance, Normalisation
from bnbhil.check.tolerance import TOLERANCE, Yardstick
from bnbhil.problem import MIQP, Array

# daqp's search needs a cost that curves, and loses solutions under a smaller weight.
_SEARCH_WEIGHT = 1e-7
# Even under that one, it can take rows that share a flat variable for dependent, and drop a branch.
_FIRM_WEIGHT, _HEAVIER = 0.1, 100.0
_NO_CHOICES = np.zeros(0, dtype=np.intp)


@dataclass(frozen=True, eq=False)
class Optimum:
    """A solution and its cost. Without one the cost is inf if infeasible, -inf if unbounded."""

    x: Array | None = None
    objective: float = math.inf
    gap: float = 0.0  # other binaries may be better by this much

    @property
    def infeasible(self) -> bool:
        return self.objective == math.inf

    @property
    def unbounded(self) -> bool:
        return self.objective == -math.inf


class Reference:
    """Every method returns None when it fails, and no result depends on an earlier call."""

    def __init__(self, problem: MIQP, tolerance: float = TOLERANCE["float64"]) -> None:
        """`tolerance` is the verdict's. The reference keeps the rows to a hundredth of it."""
        self.problem = problem
        self.yardstick = Yardstick(problem, tolerance)
        units, curvature = self.yardstick.units, self.yardstick.curvature
        self.scaling = scaling = Normalisation(problem, units, curvature)
        self.iterations = 0  # of the solvers so far, as a measure of effort
        self._tolerance = tolerance / 100
        # A tight tolerance loses solutions in a search, so it serves only to confirm one.
        self._loose = max(self._tolerance, 1e-9)
        self._free = free = self.yardstick.continuous
        self._flat = curvature.flat
        curved = curvature.rows * scaling.unit
        self._curved = curved / np.linalg.norm(curved, axis=1)[:, None]
        self._live = np.concatenate([free, scaling.A[:, free].any(axis=1)])
        self._fixed_H = scaling.H[np.ix_(free, free)]
        self._fixed_A = scaling.A[np.ix_(self._live[problem.n :], free)]
        self._fixed_rounding = 4e-16 * np.pad(np.abs(scaling.A) @ ~free, (problem.n, 0))
        values, vectors = np.linalg.eigh(self._fixed_H)
        slight = values < max(SLIGHT, 1e-13 * values.max(initial=0.0))
        self._weak = 1.0 * self._flat  # or curved too little for daqp
        self._weak[free] = self._flat[free] | (np.linalg.norm(vectors[:, slight], axis=1) > 1e-6)
        self._binary_weights = self._weigh_binaries()
        self._last_ray: tuple[bytes | None, bool | None] = (None, None)

    def solve(self, theta: Array) -> Optimum | None:
        with doing("solving for the reference optimum"):
            instance = self.scaling.at(theta)
            if (instance.low > instance.high).any():
                return Optimum()
            if (ray := self.has_ray(instance)) is not False:
                return self._unbounded(instance, theta) if ray else None
            if not len(instance.either):
                return self._solve_fixed(instance, np.zeros(self.problem.n), theta)
            found = self._solve_mixed(instance, theta)
            return None if found and self._is_beaten(instance, found, theta) else found

    def with_binaries_of(self, point: Array, theta: Array) -> Optimum | None:
        """The proven optimum among the solutions that share the binary choices of `point`."""
        return self._solve_fixed(self.scaling.at(theta), self.scaling.scale(point), theta)

    def nearest_tie(self, point: Array, optimum: Array, theta: Array) -> Array:
        """The solution nearest to `point` that differs from `optimum` in flat directions only."""
        if not self._flat.any():
            return optimum
        y, free = self.scaling.scale(optimum), self._free
        fixed = self._fix(self.scaling.at(theta), y)
        if fixed is None:
            return optimum
        unit = self.scaling.unit[free]
        curved, values = self._curved[:, free], fixed.values(y[free])
        kept, give = curved @ y[free], self._tolerance / 10
        projection = Instance(
            np.eye(len(fixed.f)),
            -self.scaling.scale(point)[free],
            np.vstack([fixed.A, curved]),
            np.append(np.minimum(fixed.low, values), kept) - give,
            np.append(np.maximum(fixed.high, values), kept) + give,
            _NO_CHOICES,
        )
        nearest = self._counted(solve_convex(projection, give, 0 * unit, unit)).y
        if nearest is not None:
            y[free] = nearest
        return self._restore(y)

    def margin(self, optimum: Optimum, theta: Array) -> float:
        """A difference in cost that is too small to change a verdict."""
        assert optimum.x is not None
        return self.yardstick.cost_allowance(optimum.x, theta, optimum.objective, optimum.x) / 4

    def has_ray(self, instance: Instance) -> bool | None:
        """Whether the cost falls for ever in some direction that no limit stops."""
        n = self.problem.n
        slope = instance.f * self._flat
        if not np.isinf([instance.low[:n], instance.high[:n]])[:, self._flat].any():
            return False
        if self._last_ray[0] != (key := slope.tobytes()):
            self._last_ray = key, self._find_ray(instance, slope)
        return self._last_ray[1]

    def _find_ray(self, instance: Instance, slope: Array) -> bool | None:
        reach = np.append(self._flat, np.full(len(instance.A), np.inf))
        level = np.zeros(len(self._curved))
        cone = Instance(
            np.zeros_like(instance.H),
            slope,
            np.vstack([instance.A, self._curved]),
            np.append(np.where(np.isinf(instance.low), -reach, 0.0), level),
            np.append(np.where(np.isinf(instance.high), reach, 0.0), level),
            _NO_CHOICES,
        )
        ray = self._counted(ask_highs(cone, 0.0)).y
        if ray is None:
            return None
        return bool(slope @ ray < -1e-9 * (np.abs(slope) @ np.abs(ray)) - 1e-13)

    def _unbounded(self, instance: Instance, theta: Array) -> Optimum | None:
        """With a ray, all that is left to ask is whether there is any solution."""
        instance = instance.without_cost()
        proposal = self._counted(ask_highs(instance, self._tolerance))
        if proposal.y is None:
            return Optimum() if proposal.infeasible else None
        feasible = self.yardstick.feasible(self._restore(proposal.y), theta, 1.0)
        return Optimum(None, -math.inf) if feasible else None

    def _weigh_binaries(self) -> Array:
        """A heavy weight loosens the bounds. But under a light one, daqp cannot tell a big-M row
        from the binary's own bound, in the metric of the Hessian.
        """
        free = self._free
        if free.all():
            return np.zeros(len(free))
        H = self._fixed_H + np.diag(_SEARCH_WEIGHT * self._weak[free])
        values, vectors = np.linalg.eigh(H)
        rest = np.linalg.norm(self._fixed_A @ vectors / np.sqrt(np.maximum(values, 1e-14)), axis=1)
        big_m = np.abs(self.scaling.A[self._live[len(free) :]]) / rest[:, None]
        return np.maximum(1e-4, (big_m.max(axis=0, initial=0.0) / 1e3) ** 2) * ~free

    def _solve_mixed(self, instance: Instance, theta: Array) -> Optimum | None:
        best, loose = None, self._loose
        for tolerance, heavier in ((loose, 1.0), (1e-11, 1.0), (loose, _HEAVIER)):
            if best is None and tolerance < loose:
                continue
            proposal, gap = self._search(instance, tolerance, heavier * self._binary_weights)
            if proposal.infeasible and best is None:
                return Optimum()
            if proposal.y is not None:
                found = self._solve_fixed(instance, proposal.y, theta) or Optimum()
                best = found if found.objective < (best or Optimum()).objective else best
                if best and (confirmed := self._confirm(instance, best, proposal.y, gap, theta)):
                    return confirmed
            if proposal.timed_out:
                break
        return None

    def _is_beaten(self, instance: Instance, found: Optimum, theta: Array) -> bool:
        """Whether a search that holds the flat variables firmly near `found` does better."""
        firm, w = _FIRM_WEIGHT * self._weak * self._free, _HEAVIER * self._binary_weights
        if not (firm.any() and instance.H.any()):
            return False
        near = 0.0 if found.x is None else self.scaling.scale(found.x)
        held = replace(
            instance, H=instance.H + np.diag(w + firm), f=instance.f - w / 2 - firm * near
        )
        y = self._counted(ask_daqp(held, self._loose)).y
        other = None if y is None else self._solve_fixed(instance, y, theta)
        if other is None or other.x is None:
            return False
        return other.objective + self.margin(other, theta) < found.objective - found.gap

    def _search(self, instance: Instance, tolerance: float, w: Array) -> tuple[Proposal, float]:
        """The best binaries, and how much better others could be for all the solver knows."""
        if not instance.H.any():
            return self._counted(ask_highs(instance, tolerance)), tolerance
        # w b(b - 1)/2 is zero at every solution. The weight on flat variables is not.
        # It grows with a steep price, which would else put the minimum too far away for float64.
        steep = 10 * _SEARCH_WEIGHT * np.abs(instance.f) * self._weak
        H = instance.H + np.diag(w + steep + _SEARCH_WEIGHT * self._weak)
        curved = replace(instance, H=H, f=instance.f - w / 2)
        proposal = self._counted(ask_daqp(curved, tolerance))
        if proposal.y is None:
            return proposal, 0.0
        added = _SEARCH_WEIGHT * float(np.maximum(proposal.y**2, 1.0) @ self._weak)
        added += float(steep @ proposal.y**2) / 2
        return proposal, added + tolerance * float(w.sum() + 100 * tolerance)

    def _confirm(
        self, instance: Instance, found: Optimum, promised: Array, gap: float, theta: Array
    ) -> Optimum | None:
        """`found` with its gap, if it costs what the search took for the least."""
        assert found.x is not None
        difference = instance.cost(self.scaling.scale(found.x)) - instance.cost(promised)
        difference, gap = abs(difference) * self.scaling.cost, gap * self.scaling.cost
        if difference > gap and difference > gap + self.margin(found, theta):
            return None
        return replace(found, gap=gap + difference)

    def _solve_fixed(self, instance: Instance, point: Array, theta: Array) -> Optimum | None:
        fixed = self._fix(instance, point)
        if fixed is None:
            return Optimum()
        y = np.round(point)
        if len(fixed.f):
            flat, unit = self._weak[self._free], self.scaling.unit[self._free]
            proposal = self._counted(solve_convex(fixed, self._tolerance, flat, unit))
            if proposal.y is None:
                return Optimum() if proposal.infeasible else None
            y[self._free] = proposal.y
        x = self._restore(y)
        return Optimum(x, self.problem.objective(x, theta))

    def _fix(self, instance: Instance, point: Array) -> Instance | None:
        """What is left once the choices of `point` are made; None if they alone break a row."""
        free, live = self._free, self._live
        low, high = instance.low, instance.high
        if self.problem.binary_rows:
            rows = instance.either[instance.either >= len(point)]
            values, low, high = instance.values(point), low.copy(), high.copy()
            low[rows] = high[rows] = np.where(high - values < values - low, high, low)[rows]
        y = np.where(free, 0.0, np.round(point))
        shift = instance.values(y)
        low, high = low - shift - self._fixed_rounding, high - shift + self._fixed_rounding
        if np.maximum(low, -high)[~live].max(initial=0.0) > self._tolerance:
            return None
        f = (instance.f + instance.H @ y)[free]
        return Instance(self._fixed_H, f, self._fixed_A, low[live], high[live], _NO_CHOICES)

    def _restore(self, y: Array) -> Array:
        """In the user's units, and exactly on any bound that it is within rounding of."""
        problem = self.problem
        x = self.yardstick.rounded(self.scaling.restore(y))
        near = self._tolerance / 100 * self.scaling.unit * self._free
        x = np.where(self._free & (x < problem.lb + near), problem.lb, x)
        return np.where(self._free & (x > problem.ub - near), problem.ub, x)

    def _counted(self, proposal: Proposal) -> Proposal:
        self.iterations += proposal.iterations
        return proposal
