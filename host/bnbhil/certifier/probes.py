"""States whose real solves must be found again among the regions."""

from collections.abc import Callable
from typing import Any

import numpy as np

from bnbhil.certifier.space import Cell, Space
from bnbhil.certifier.work import PROBE
from bnbhil.problem import Array
from bnbhil.solver import Answers

HALVINGS = 28  # enough to reach neighbours in float32


def boundary_states(space: Space, states: Array, solve: Callable[[Array], Answers]) -> Array:
    """Pairs of neighbours at which the solver's iterations differ, where rounding matters most."""
    near, far = states.copy(), states.copy()
    far[:, space.axes] = np.roll(states, 1, axis=0)[:, space.axes]
    iterations = solve(near).iterations
    for _ in range(HALVINGS):
        middle = (near + far) / 2
        same = solve(middle).iterations == iterations
        near[same], far[~same] = middle[same], middle[~same]
    return np.vstack([near, far])


class Probes:
    def __init__(self, space: Space, states: Array, solved: Answers) -> None:
        self.states, self.solved = states, solved
        self._sheets, self._points = space.locate(states)

    def within(self, cell: Cell) -> Any:
        return cell.holding(self._sheets, self._points)

    def packed(self, chosen: Any) -> Any:
        probes = np.zeros(len(chosen), PROBE)
        probes["x"][:, : self._points.shape[1]] = self._points[chosen]
        probes["nodes"] = self.solved.nodes[chosen]
        probes["iterations"] = self.solved.iterations[chosen]
        return probes
