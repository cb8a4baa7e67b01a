"""The solver's rare paths. Where no problem reaches one whatever the rounding, repairs.c does."""

import ctypes
from ctypes import c_float, c_int32, c_uint32
from pathlib import Path

import numpy as np
import pytest
from scipy.linalg import block_diag

from bnbhil.compiler import Techniques, compile_problem
from bnbhil.model import Model, load_model
from bnbhil.problem import MIQP, Limits, Status
from bnbhil.solver import STATUSES, Solver
from bnbhil.toolchain.host import host_library
from bnbhil.toolchain.sources import SOLVER
from support.random_miqps import definite


class Trial(ctypes.Structure):
    _fields_ = (
        *((name, c_int32) for name in ("cycle_from", "cycle_if_first")),
        *((name, c_float) for name in ("error", "loosening")),
        *((name, c_uint32) for name in ("renewals", "code", "has_solution", "nodes")),
        *((name, c_float) for name in ("objective", "bound")),
    )

    @property
    def status(self):
        return list(Status)[self.code]


@pytest.fixture(scope="module")
def driver():
    sources = [Path(__file__).with_name("repairs.c"), *sorted(SOLVER.glob("*.c"))]
    c = ctypes.CDLL(str(host_library("repairs", sources, flags=["-O1"])))
    c.error_after_drift.restype = c_float
    return c


@pytest.fixture
def solve(driver):
    def with_faults(problem, cycle_from=-1, cycle_if_first=-1, **faults):
        solver, trial = (
            Solver(compile_problem(problem, search=Techniques(enumeration=False))),
            Trial(cycle_from, cycle_if_first, **faults),
        )
        driver.solve_with_faults(solver._state, None, None, ctypes.byref(trial))
        return trial

    return with_faults


def at_least(limit):
    return MIQP([[1]], [0], [[1]], limit, 2)


def outside(count, below=-1):
    """Each x is at least 1 with its switch on, and at most `below` with it off."""
    A = np.hstack([-1e3 * np.eye(count), np.eye(count)])
    H = block_diag(np.zeros((count, count)), np.eye(count))
    return MIQP(H, np.zeros(2 * count), A, 1 - 1e3, below, binary=range(count))


def test_a_cycle_on_a_row_near_its_rounding_ends_with_fresh_factors_and_a_wider_tolerance(solve):
    problem = MIQP([[1]], [0], [[1]], 1e-5, 2, lb=-2)
    assert solve(problem, error=3e-6).objective == pytest.approx(5e-11, rel=1e-3, abs=0)
    trial = solve(problem, cycle_from=0, error=3e-6)
    assert (trial.status, trial.objective) == ("optimal", 0) and trial.renewals > 0


def test_a_cycle_that_nothing_breaks_is_numerical_and_not_infeasible(solve):
    trial = solve(at_least(1), cycle_from=0)
    assert (trial.status, trial.has_solution) == ("numerical", False)
    assert trial.bound <= 0.5


def test_an_undecided_node_leaves_the_best_of_the_rest_and_a_true_bound(solve):
    trial = solve(outside(1, below=-2), cycle_from=1, cycle_if_first=1)
    assert (trial.status, trial.has_solution) == ("numerical", True)
    assert trial.objective == pytest.approx(2) and 0.49 < trial.bound <= 0.5


def test_a_tree_of_undecided_nodes_is_given_up(solve):
    trial = solve(outside(10), cycle_from=10)
    assert (trial.status, trial.has_solution) == ("numerical", False)
    assert 16 < trial.nodes < 100 and trial.bound <= 5


def test_a_point_that_breaks_a_stated_limit_is_refused(solve):
    assert solve(at_least(1), loosening=1e-5).status == "optimal"
    trial = solve(at_least(1), loosening=0.1)
    assert (trial.status, trial.has_solution) == ("numerical", False)


def test_the_factors_are_renewed_during_a_long_search(solve):
    rng = np.random.default_rng(0)
    H = definite(rng, 16, 3)
    trial = solve(MIQP(H, -H @ np.full(16, 0.5), rng.normal(size=(8, 16)), -1, 1, binary=range(14)))
    assert trial.status == "optimal" and trial.renewals > 0


def test_renewed_factors_lose_their_drift(driver):
    rng = np.random.default_rng(0)
    solver = Solver(compile_problem(MIQP(np.eye(8), np.zeros(8), rng.normal(size=(6, 8)), 1)))
    assert solver.solve().status == "optimal"
    assert driver.error_after_drift(solver._state) < 1e-5


@pytest.mark.parametrize("needed", [0.2, 0.3, 0.4])
def test_a_row_gets_in_through_the_rounding_of_nearly_parallel_ones(needed):
    """Two rows leave y <= 0, but their limits are known only to 5e-4, which is 0.5 in y."""
    A, B = [[1, 0], [1, 1e-3], [0, 1]], [[1, -1], [1, -1], [0, 0]]
    problem = MIQP(np.eye(2), [0, -10], A, [0, None, needed], [None, 0, None], B=B)
    answer = Solver(compile_problem(problem)).solve([1000, 1000])
    assert answer.status == "optimal"
    x, y = answer.x
    assert y >= needed - 1e-4 and x >= -1e-3 and x + 1e-3 * y <= 1e-3


def test_an_optimum_so_far_out_that_the_slope_is_lost_is_numerical():
    problem = MIQP(np.zeros((2, 2)), [-1, -1], [[1, 2], [2, 1]], upper=0, lb=0, B=[[-1], [-1]])
    solver = Solver(compile_problem(problem))
    assert solver.solve([30]).x == pytest.approx([10, 10], rel=1e-5)
    assert solver.solve([1e12]).status == "numerical"


def test_two_rows_that_an_equality_makes_one_do_not_take_turns_without_end():
    """A step at the lowest level ends within rounding of the least charge, under a long linear
    term. Each of the two limits then looks broken while the other is a member."""
    lag = "(2e-7 * charge / 4.7e-6 - x) / 5e-3"
    x = {"min": 0, "max": 2.5e-5, "soft": 1e14, "range": [0, 3e-5], "weight": 1e12, "target": "aim"}
    model = Model(
        dt=2e-3,
        horizon=4,
        states={"charge": {"min": 0, "max": 7e-4}, "x": x},
        inputs={"i": {"levels": [-8e-3, 0, 2e-3, 1e-2]}},
        references={"aim": {"min": 0, "max": 3e-5}},
        dynamics={"time": "continuous", "equations": {"charge": "i", "x": lag}},
        cost={"linear": "20 * abs(i) + 10 * abs(i - i_prev)"},
    )
    state = np.array([1.5999867706929458e-05, 2.923101012043965e-05, 7.05493348437746e-06, 0])
    states = state * (1 + 1e-6 * np.random.default_rng(0).normal(size=(2000, 4)))
    solver = Solver(compile_problem(model.problem()))
    answers = solver.solve_many(np.vstack([state, states]), Limits(iterations=1000))
    assert {STATUSES[code] for code in answers.status} == {Status.OPTIMAL}


def test_an_exchange_within_rounding_does_not_cycle():
    """Beside the wall, dependent rows have huge coefficients, and small ones that still block."""
    state = np.array(
        [-0.499017574056013, 0.00098242594399736, 0.0416850172324187, 0.04056238202065]
    )
    states = state * (1 + 1e-6 * np.random.default_rng(0).normal(size=(200, 4)))
    solver = Solver(compile_problem(load_model("cartpole").problem()))
    answers = solver.solve_many(np.vstack([state, states]), Limits(iterations=600))
    assert {STATUSES[code] for code in answers.status} == {Status.OPTIMAL}
