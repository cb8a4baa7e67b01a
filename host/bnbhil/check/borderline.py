"""Whether a fault in an answer lies within the rounding of the state itself.

Tightening the rows would not tell: big-M pairs have no interior, and losing their solutions is
the very fault to catch. So the state is moved instead, each way, and the reference asked again.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from itertools import chain

import numpy as np
from numpy.typing import NDArray

from bnbhil.check.reference import Optimum, Reference
from bnbhil.check.second_opinion import second_opinion
from bnbhil.problem import Array

_SINGLE_MOVES = 16  # each costs two solves
_HALVINGS = 14


@dataclass(frozen=True, eq=False)
class Neighbourhood:
    reference: Reference
    theta: Array

    def loses_feasibility(self) -> bool:
        return self._somewhere(lambda side, _: side.infeasible)

    def raises_cost(self, optimum: Optimum, by: float, x: Array | None, allowed: float) -> bool:
        """There, x's binaries must be within `allowed` of the best: all costs may rise alike."""

        def explains(side: Optimum, theta: Array) -> bool:
            if x is None:
                return side.objective >= optimum.objective + by
            if side.infeasible:  # at the very edge the cost has no bound, so x must be close
                assert optimum.x is not None
                nearest = self.reference.nearest_tie(x, optimum.x, self.theta)
                return bool(self._is_close(x, nearest).all())
            if side.objective < optimum.objective + by:
                return False
            own = self.reference.with_binaries_of(x, theta)
            return own is not None and (own.infeasible or own.objective <= side.objective + allowed)

        return self._somewhere(explains)

    def moves_control(self, optimum: Array, x: Array) -> bool:
        """With binaries that suit x: a jump to another plan would excuse any control between."""
        outputs = list(self.reference.problem.outputs)
        solve = partial(self.reference.with_binaries_of, x)

        def explains(theta: Array, side: Optimum) -> bool:
            assert side.x is not None
            moved = self.reference.nearest_tie(optimum, side.x, theta)
            left = np.maximum(np.abs(x - optimum) - np.abs(moved - optimum), 0.0)
            return bool(self._is_close(optimum + left, optimum)[outputs].all())

        places = [self.theta + sign * move for move in self._moves() for sign in (1, -1)]
        own = (self._towards(theta, solve) for theta in places)
        others = (self._with_plan_of(x, theta) for theta in places)
        return any(explains(*side) for side in chain(own, others) if side)

    def admits(self, x: Array) -> bool:
        """Whether x's binaries, infeasible here, are feasible next door with x as the optimum."""
        here = self.reference.with_binaries_of(x, self.theta)
        if here is None or here.x is not None:
            return False
        moved = (self.theta + sign * move for move in self._moves() for sign in (1, -1))
        sides = ((self.reference.with_binaries_of(x, theta), theta) for theta in moved)
        optima = ((side.x, theta) for side, theta in sides if side and side.x is not None)
        ties = (self.reference.nearest_tie(x, optimum, theta) for optimum, theta in optima)
        return any(self._is_close(x, tie).all() for tie in ties)

    def with_binaries_of(self, x: Array) -> Optimum | None:
        """The best with x's binaries. The reference may fail where those are about to lose their
        last solution. If it proves that they do, they count as infeasible."""
        if (own := self.reference.with_binaries_of(x, self.theta)) is not None:
            return own
        for move in self._moves():
            sides = [self.reference.with_binaries_of(x, self.theta + k * move) for k in (1, -1)]
            if sorted(side.infeasible for side in sides if side is not None) == [False, True]:
                return Optimum()
        return None

    def _with_plan_of(self, x: Array, theta: Array) -> tuple[Array, Optimum] | None:
        """The optimum there, if its binaries suit x as well: one may flip and change nothing."""
        side, yardstick = self.reference.solve(theta), self.reference.yardstick
        if side is None or side.x is None:
            return None
        flipped = x.copy()
        flipped[yardstick.binary] = side.x[yardstick.binary]
        return None if yardstick.violation(flipped, self.theta).exceeded else (theta, side)

    def _is_close(self, x: Array, optimum: Array) -> NDArray[np.bool_]:
        return self.reference.yardstick.is_close(x, optimum, self.theta)

    def _somewhere(self, holds: Callable[[Optimum, Array], bool]) -> bool:
        for move in self._moves():
            places = (self.theta + move, self.theta - move)
            sides = [self.reference.solve(theta) for theta in places]
            # A feasible set that is thin in the parameters has no boundary to be near.
            if all(side is not None and side.infeasible for side in sides):
                continue
            for theta, side in zip(places, sides, strict=True):
                if self._holds_at(holds, theta, side):
                    return True
                # Cost and control change fastest just before the last solution is lost.
                edge = side and side.infeasible and self._towards(theta, self.reference.solve)
                if edge and self._holds_at(holds, *edge):
                    return True
        return False

    def _holds_at(
        self, holds: Callable[[Optimum, Array], bool], theta: Array, side: Optimum | None
    ) -> bool:
        if side is not None and not holds(side, theta):
            return False
        hints = [] if side is None or side.x is None else [side.x]
        confirmed = second_opinion(self.reference, theta, hints)
        return confirmed is not None and holds(confirmed, theta)

    def _towards(
        self, outside: Array, solve: Callable[[Array], Optimum | None]
    ) -> tuple[Array, Optimum] | None:
        """The last state with a solution on the way to this one, and its optimum."""
        if (side := solve(outside)) is not None and side.x is not None:
            return outside, side
        inside, found = self.theta, None
        for _ in range(_HALVINGS):
            middle = (inside + outside) / 2
            if (side := solve(middle)) is not None and side.x is not None:
                inside, found = middle, (middle, side)
            else:
                outside = middle
        return found

    def _moves(self) -> Iterator[Array]:
        """Small changes of all the parameters, and of each. Small whole numbers are exact."""
        theta, yardstick = self.theta, self.reference.yardstick
        steps = yardstick.tolerance * np.copysign(yardstick.parameter_sizes(theta), theta)
        steps[(theta == np.round(theta)) & (np.abs(theta) < 2**16)] = 0.0
        if not steps.any():
            return
        yield steps
        pressure = self.reference.scaling.influence * np.abs(steps)
        for k in np.argsort(-pressure, kind="stable")[:_SINGLE_MOVES]:
            if steps[k]:
                yield steps * (np.arange(len(steps)) == k)
