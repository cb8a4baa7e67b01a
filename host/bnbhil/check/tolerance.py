"""How far rounding may move a solution. docs/verdict.md states these rules for users."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from bnbhil.check.units import Curvature, Units
from bnbhil.check.wording import measured, named, row_label, variable_label
from bnbhil.problem import MIQP, Array
from bnbhil.problem.origin import Label

TOLERANCE = {"float32": 1e-5, "float64": 1e-8}
# The control is far less well determined than the cost, which is flat at an optimum.
CONTROL_FACTOR = 100
CAP = 10  # on a floor, in multiples of the variable's larger bound
DOUBLE_ROUNDING = 1e-14
_ZERO_ROW = 1e-9  # of the other rows' limits: below this, either reading of the limit is fair


@dataclass(frozen=True)
class Violation:
    label: Label
    fault: str
    amount: float  # in the constraint's own units
    allowed: float

    @property
    def exceeded(self) -> bool:
        return not self.amount <= self.allowed

    def __str__(self) -> str:
        digits = 6 if f"{self.amount:.3g}" == f"{self.allowed:.3g}" else 3
        amount, allowed = (measured(v, self.label, digits) for v in (self.amount, self.allowed))
        return f"{named(self.label)} {self.fault} by {amount}; rounding explains {allowed}"


class Yardstick:
    """Allows what moving each continuous variable and parameter by `tolerance` x its size can do.

    Binaries are exact and get no allowance. So neither a row's units nor its big-M matter.
    """

    def __init__(self, problem: MIQP, tolerance: float) -> None:
        self.problem = problem
        self.tolerance = tolerance
        self.units = units = Units(problem)
        self.curvature = curvature = Curvature(problem, units)
        self.binary = np.array(problem.binary, dtype=int)
        self.continuous = units.continuous
        self._unit = units.variables * self.continuous
        self._reach = np.maximum(np.maximum(np.abs(problem.lb), np.abs(problem.ub)), self._unit)
        self._softness = np.linalg.norm(curvature.inverse_root, axis=0)
        pulls = curvature.inverse_root @ np.column_stack([problem.F, problem.f])
        self._gain = np.abs(curvature.inverse_root.T @ pulls[:, :-1])
        # The cost at the unconstrained minimum, as a quadratic form in (theta, 1).
        offset = np.block([[problem.G, problem.g[:, None]], [problem.g, 2 * problem.constant]])
        self._lowest_terms = np.abs(offset - pulls.T @ pulls) / 2
        linear = np.column_stack([problem.F, problem.f])
        self._stated_terms = np.abs(np.block([[problem.H, linear], [linear.T, offset]])) / 2

        # One row for each bound and each constraint, over (x, theta).
        bounds = np.eye(problem.n, problem.n + problem.p)
        self.rows = np.vstack([bounds, np.hstack([problem.A, problem.B])])
        self.lower = np.concatenate([problem.lb, problem.lower])
        self.upper = np.concatenate([problem.ub, problem.upper])
        self._either = problem.n + np.array(problem.binary_rows, dtype=int)
        inexact = np.concatenate([self.continuous, np.ones(problem.p, dtype=bool)])
        magnitudes = np.abs(self.rows)
        self._allowance = magnitudes * np.where(inexact, tolerance, DOUBLE_ROUNDING)
        # A row of binaries alone is exact but for the rounding of its coefficients.
        smallest = np.where(magnitudes > 0, magnitudes, np.inf).min(axis=1)
        exact = np.where(np.isfinite(smallest), tolerance * smallest, _ZERO_ROW * units.limit)
        self._least_allowance = np.where(magnitudes[:, inexact].any(axis=1), 1e-300, exact)

    def sizes(self, x: Array, theta: Array) -> Array:
        """|x[j]| plus a floor, since a variable at zero carries the rounding of the others.

        A solution is the unconstrained minimum plus a correction, and carries the rounding of
        both. The floor is their length in the norm of H, converted to the units of x[j], plus
        the terms in theta of that minimum. It is capped, or a tiny weight would excuse any error.
        """
        size, curvature = _magnitude(x, self.units.centre), self.curvature
        gradient = self._gradient(x, theta)
        correction = curvature.inverse_root @ gradient
        prices = np.abs(gradient * curvature.flat) @ self._unit
        length = math.sqrt(abs(x @ curvature.H @ x) + correction @ correction + prices)
        driven = self._gain @ np.abs(theta)
        largest = np.abs((x - self.units.centre) / self.units.variables * self.continuous).max()
        cap = CAP * np.minimum(self._unit * max(3 * largest, 0.3), self._reach)
        floor = np.minimum(length * self._softness + driven, cap)
        # Parameters far from zero, such as temperatures in kelvin, round by more than the cap.
        floor = np.maximum(floor, np.minimum(driven / 10, 10 * cap))
        return size + np.maximum(floor, self._unit)

    def parameter_sizes(self, theta: Array) -> Array:
        units = self.units
        centre = np.clip(0.0, units.middle - units.parameters, units.middle + units.parameters)
        return _magnitude(theta, centre) + units.parameters / 10

    def evaluate(self, x: Array, theta: Array) -> tuple[Array, Array]:
        """The value of each bound's and row's terms, and how far rounding may move it."""
        sizes = np.concatenate([self.sizes(x, theta), self.parameter_sizes(theta)])
        values = self.rows @ np.concatenate([x, theta])
        return values, self._allowance @ sizes + self._least_allowance

    def label(self, i: int) -> Label:
        """Of an entry of `rows`."""
        n = self.problem.n
        return variable_label(self.problem, i) if i < n else row_label(self.problem, i - n)

    def violation(self, x: Array, theta: Array) -> Violation:
        """The constraint that is furthest out, compared with what it is allowed."""
        values, allowed = self.evaluate(x, theta)
        amounts = np.maximum(np.maximum(self.lower - values, values - self.upper), 0.0)
        i = _furthest(amounts, allowed)
        label, fault = self.label(i), "is broken"
        if i < self.problem.n:
            side, limit = ("above", self.upper) if x[i] > self.upper[i] else ("below", self.lower)
            fault = f"is {side} its limit of {measured(limit[i], label, 9)}"
        return Violation(label, fault, float(amounts[i]), float(allowed[i]))

    def fraction(self, x: Array, theta: Array) -> Violation | None:
        """A binary, or a binary row, that is at neither of its two values."""
        if len(self.binary):
            amounts = np.minimum(np.abs(x[self.binary]), np.abs(x[self.binary] - 1))
            j = amounts.argmax()
            if amounts[j] > self.tolerance:
                label = self.label(self.binary[j])
                return Violation(label, "misses 0 and 1", amounts[j], self.tolerance)
        if len(self._either):
            values, allowed = (v[self._either] for v in self.evaluate(self.rounded(x), theta))
            low, high = self.lower[self._either], self.upper[self._either]
            amounts = np.minimum(np.abs(values - low), np.abs(values - high))
            i = _furthest(amounts, allowed)
            if amounts[i] > allowed[i]:
                label = self.label(self._either[i])
                return Violation(label, "misses both its bounds", amounts[i], allowed[i])
        return None

    def rounded(self, x: Array) -> Array:
        """x with exact binaries, so that a big-M row cannot lean on a nearly integral one."""
        return np.where(self.continuous, x, np.round(x))

    def feasible(self, x: Array, theta: Array, fraction: float) -> bool:
        """Whether x uses no more than this fraction of any allowance."""
        violation = self.fraction(x, theta) or self.violation(x, theta)
        return violation.amount <= fraction * violation.allowed

    def is_close(self, x: Array, optimum: Array, theta: Array) -> NDArray[np.bool_]:
        """For each variable, whether it is as accurate as a control must be."""
        error = np.abs(x - optimum) / (CONTROL_FACTOR * self.tolerance)
        close = error <= np.abs(optimum - self.units.centre) + self._unit / 10
        return close if close.all() else close | (error <= self.sizes(optimum, theta) / 10)

    def cost_allowance(self, x: Array, theta: Array, cost: float, other: Array | None) -> float:
        """How far from `cost`, that of x, the cost of an equally good `other` may be."""
        problem = self.problem
        least = _magnitude(x, self.units.centre) + self._unit / 10
        slopes = np.abs(self._gradient(x, theta))
        if other is not None:
            # Or the steep price of a slack that both leave at zero would hide the other costs.
            slopes[(other == x) & ((x == problem.lb) | (x == problem.ub))] = 0.0
        magnitude = min(abs(cost), abs(cost - problem.constant))
        sizes = self.sizes(x, theta)
        driven = np.minimum(least + self._gain @ np.abs(theta) / 10, sizes) * self.continuous
        # Steep constraints would turn the rest of the floors into a visible part of the cost.
        rest = slopes @ ((sizes - driven) * self.continuous)
        # An optimum of 0 still has the rounding of its variables.
        near_zero = min(0.9 * slopes @ self._unit, self.units.typical_cost)
        first_order = slopes @ driven + min(rest, max(10 * magnitude, near_zero))
        second_order = (self.tolerance / 10 * (self.curvature.root @ least)) ** 2
        allowed = self.tolerance * (first_order + magnitude / 20) + second_order
        return float(allowed) + self.cost_rounding(x, theta)

    def idle_cost(self, x: Array, theta: Array) -> float:
        """What priced variables cost by stopping short of a row by no more than its allowance.

        One that stands for an abs or a max carries its terms' rounding. Controls are left out.
        """
        problem = self.problem
        slopes = self._gradient(x, theta) * (self.continuous & ~problem.H.any(axis=0))
        slopes[list(problem.outputs)] = 0.0
        values, allowed = self.evaluate(x, theta)
        idle = 0.0
        for j in np.flatnonzero(slopes):
            own = np.flatnonzero(self.rows[:, j])
            falls = self.rows[own, j] / slopes[j]  # each row's fall as the cost falls by 1
            room = np.where(falls > 0, (values - self.lower)[own], (self.upper - values)[own])
            k = (room / np.abs(falls)).argmin()
            idle += room[k] / abs(falls[k]) if 0 < room[k] <= allowed[own[k]] else 0.0
        return idle

    def cost_rounding(self, x: Array, theta: Array) -> float:
        """The error of the host's own sum of the cost."""
        point = np.abs(np.concatenate([x, theta, [1.0]]))
        return 1e-15 * float(point @ self._stated_terms @ point)

    def claim_allowance(self, x: Array, theta: Array, cost: float) -> float:
        """The same for a cost or a bound that the target summed in its own precision."""
        problem = self.problem
        gradient = self._gradient(x, theta)
        above_minimum = np.sum((self.curvature.inverse_root @ gradient) ** 2) / 10
        switching = np.sum((np.abs(gradient) + np.diag(problem.H))[self.binary])
        prices = np.abs(gradient * self.curvature.flat) @ self._unit
        point = np.abs(np.append(theta, 1.0))
        lowest = point @ self._lowest_terms @ point / 20
        terms = 10 * (abs(cost) + switching) + abs(problem.constant) + above_minimum
        # Terms that make the cost curve cancel at a solution, but only within rounding.
        curving = self.units.largest_cost / 10
        allowed = self.tolerance * float(terms + prices + lowest + curving)
        return self.cost_allowance(x, theta, cost, None) + allowed

    def _gradient(self, x: Array, theta: Array) -> Array:
        return self.problem.H @ x + self.problem.f + self.problem.F @ theta


def _magnitude(values: Array, centre: Array) -> Array:
    """An offset, as of a temperature in kelvin, counts for a tenth: about 8 float32 roundings."""
    return np.minimum(np.abs(values - centre) + np.abs(centre) / 10, np.abs(values))


def _furthest(amounts: Array, allowed: Array) -> int:
    with np.errstate(over="ignore"):
        return int((amounts / allowed).argmax())
