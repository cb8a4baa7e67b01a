"""The compiler and the solver against exhaustive enumeration."""

import pytest

from bnbhil.compiler import Techniques, compile_problem
from bnbhil.solver import Solver
from support import random_miqps
from support.enumeration import enumerate_optimum
from support.optimality import assert_optimal
from support.random_miqps import KINDS, draw

SEEDS = range(25)
# Each of these once gave a wrong status.
PAST_BUGS = {"turned_multiplier": (random_miqps.degenerate, 1241)}


def check(kind, seed):
    problem, theta = draw(kind, seed)
    optimum = enumerate_optimum(problem, theta)
    builds = [("float32", "fast"), ("float64", "fast"), ("float32", Techniques(enumeration=False))]
    # The paper's search keeps big-M constants in the relaxation (docs/numerics.md).
    builds += [("float64", "paper"), ("float32", "paper")] * (kind is not random_miqps.big_m)
    for precision, search in builds:
        answer = Solver(compile_problem(problem, precision, search)).solve(theta)
        try:
            assert_optimal(problem, theta, answer, optimum, precision)
        except AssertionError as error:
            error.add_note(f"{kind.__name__}, seed {seed}, {precision}, {search} search")
            raise


@pytest.mark.parametrize("kind", KINDS, ids=lambda kind: kind.__name__)
def test_random_problems(kind):
    for seed in SEEDS:
        check(kind, seed)


@pytest.mark.parametrize("name", PAST_BUGS)
def test_past_bugs(name):
    check(*PAST_BUGS[name])
