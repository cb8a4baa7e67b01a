"""The hunt in this process, guided by the solver's count of work."""

from dataclasses import replace

from bnbhil.compiler import Image
from bnbhil.harness.edges import Edges
from bnbhil.harness.job import generator
from bnbhil.harness.states import Box
from bnbhil.harness.worst.climb import search
from bnbhil.harness.worst.pool import Pool
from bnbhil.harness.worst.regions import Regions
from bnbhil.model import Model
from bnbhil.problem import Array, Limits
from bnbhil.solver import Solver

# Effort is counted, not timed, so that a seed gives the same hunt however busy the machine is.
# These are rough host seconds.
SOLVE, PER_WORK = 2e-6, 1e-10
_SATURATED = 2**32 - 1


class WorkProbe:
    """Scores states by the float32 solver's work."""

    def __init__(self, image: Image, limits: Limits) -> None:
        # There is no clock here to keep a deadline by. The finalists get it on the target.
        self._solver, self._limits = Solver(image), replace(limits, cycles=0)

    def solution(self, point: Array) -> tuple[Array | None, float]:
        answer = self._solver.solve(point, self._limits)
        return answer.x, SOLVE + PER_WORK * answer.work

    def __call__(self, points: Array) -> tuple[Array, Array]:
        answers = self._solver.solve_many(points, self._limits)
        # The counter stops at its top, and iterations rank the solves that get there.
        work = (answers.work + (answers.work >= _SATURATED) * answers.iterations).astype(float)
        return work, SOLVE + PER_WORK * work


def slow_states(
    model: Model,
    image: Image,
    seconds: float = 5.0,
    seed: int = 0,
    known: Array | None = None,
    *,
    box: Box | None = None,
    limits: Limits | None = None,
) -> tuple[Array, Array]:
    """The states with the most work, in order, and their work. `known` ones join the start."""
    probe, random = WorkProbe(image, limits or Limits()), generator(seed, 1)
    pool = Pool(Edges(model, box or Box(model)), random)
    if known is not None:
        pool.add(known, probe(known)[0])
    regions = Regions(model.problem(), pool.edges.box, probe.solution)
    search(probe, pool, regions, seconds, random)
    return pool.ranked()
