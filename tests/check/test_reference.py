"""Both references find known optima, and take no solver's word for one."""

import itertools
import math

import daqp
import numpy as np
import pytest

from bnbhil.check import reference as reference_module
from bnbhil.check.engines import Proposal
from bnbhil.check.reference import Reference
from bnbhil.check.second_opinion import second_opinion
from bnbhil.model import Model, load_model
from bnbhil.problem import MIQP
from support.models import cold_store, frosty_states, solver


def switched_problem(seed):
    """Separable, so that the optimum for given binaries is a clip: x[j] is in one of two boxes."""
    rng = np.random.default_rng(seed)
    k, big_m = 3, 10.0 ** rng.integers(2, 7)
    curvature, pull = rng.uniform(0.1, 10, k), rng.normal(0, 2, k)
    boxes = np.sort(rng.normal(0, 2, (2, 2, k)), axis=1)
    price = rng.normal(0, 1, k) * rng.integers(0, 2)
    on = int(rng.integers(0, k + 2))  # how many binaries are on; k + 1 is infeasible
    eye, none = np.eye(k), np.full(k, math.inf)
    A = np.vstack(
        [np.hstack([eye, sign * big_m * eye]) for sign in (1, -1, -1, 1)]
        + [np.r_[np.zeros(k), np.ones(k)]] * 2
    )
    lower = np.r_[boxes[0, 0], -none, boxes[1, 0] - big_m, -none, on, on]
    upper = np.r_[none, boxes[0, 1], none, boxes[1, 1] + big_m, on, on]
    units = 10.0 ** rng.integers(-3, 4, len(A))
    problem = MIQP(
        np.diag(np.r_[curvature, np.zeros(k)]),
        np.r_[-curvature * pull, price],
        A * units[:, None],
        lower * units,
        upper * units,
        binary=range(k, 2 * k),
    )
    costs = [
        problem.objective(np.r_[np.clip(pull, *boxes[list(choice), :, range(k)].T), choice])
        for choice in itertools.product((0, 1), repeat=k)
        if sum(choice) == on
    ]
    return problem, min(costs, default=math.inf)


@pytest.mark.parametrize("seed", range(16))
def test_references_find_the_enumerated_optimum(seed):
    problem, expected = switched_problem(seed)
    reference = Reference(problem)
    for optimum in (reference.solve(np.zeros(0)), second_opinion(reference, np.zeros(0), [])):
        assert optimum.objective == pytest.approx(expected, abs=1e-6)


def test_a_flat_direction_that_an_equality_removes_is_solved_exactly():
    problem = MIQP(np.diag([1.0, 0.0]), [0, 1], [[1, 1]], [0], [0], B=[[-1]])  # x0 + x1 = theta
    assert Reference(problem).solve(np.array([3.0])).x == pytest.approx([1, 2])


@pytest.mark.parametrize(("lb", "ub", "cost"), [(0.5, 2, 1.5), (-1, 0.5, 0), (0.2, 0.8, math.inf)])
def test_bounds_on_a_binary_are_kept(lb, ub, cost):
    problem = MIQP([[1]], [1], lb=[lb], ub=[ub], binary=[0])
    reference = Reference(problem)
    assert reference.solve(np.zeros(0)).objective == cost
    assert second_opinion(reference, np.zeros(0), []).objective == cost


def generator_set(power=1.0, price=1.0):
    """A purely linear cost: the load is met by a set that is off or between 9 and 30, or bought."""
    return MIQP(
        np.zeros((3, 3)),
        price * np.array([0.28 / power, 0.5 / power, 2.0]),
        [[1, 0, -30 * power], [1, 0, -9 * power], [1, 1, 0]],
        lower=[None, 0, 0],
        upper=[0, None, None],
        lb=0,
        ub=[30 * power, 12 * power, 1],
        binary=[2],
        B=[[0], [0], [-1]],
    )


@pytest.mark.parametrize("price", [1e-6, 1e6])
@pytest.mark.parametrize("power", [1e-6, 1.0, 1e6])
def test_a_linear_cost_is_solved_in_any_units(power, price):
    reference = Reference(generator_set(power, price), 1e-5)
    for load, cost in ((4, 2.0), (10, 4.8), (35, 12.9), (43, math.inf)):
        theta = np.array([load * power])
        for optimum in (reference.solve(theta), second_opinion(reference, theta, [])):
            assert optimum.objective == pytest.approx(cost * price, rel=1e-9)


@pytest.mark.parametrize("seed", range(12))
def test_a_hessian_of_any_rank_gives_the_planted_optimum(seed):
    rng = np.random.default_rng(seed)
    n, rank = 8, seed % 6
    root, A = rng.normal(size=(rank, n)), rng.normal(size=(12, n))
    x, active = rng.normal(size=n), rng.random(12) < 0.4
    H = root.T @ root
    f = -H @ x - A.T @ (active * rng.uniform(0.1, 1, 12))
    unit = 10.0 ** rng.integers(-6, 7, n)
    problem = MIQP(H / np.outer(unit, unit), f / unit, A / unit, upper=A @ x + ~active)
    expected = problem.objective(x * unit)
    assert Reference(problem).solve(np.zeros(0)).objective == pytest.approx(expected, rel=1e-8)


@pytest.mark.parametrize("unit", [1e-6, 1.0, 1e6])
@pytest.mark.parametrize(
    ("price", "least", "cost"), [(-1, 1, -math.inf), (1, 1, 0), (-1, 3, math.inf)]
)
def test_unbounded_needs_a_falling_ray_and_a_solution(price, least, cost, unit):
    # x may grow for ever, and two binaries must sum to `least`.
    problem = MIQP(
        np.zeros((3, 3)), [price / unit, 0, 0], [[0, 1, 1]], [least], lb=0, binary=[1, 2]
    )
    reference = Reference(problem)
    assert reference.solve(np.zeros(0)).objective == cost
    assert second_opinion(reference, np.zeros(0), []).objective == cost


@pytest.mark.parametrize(("limit", "cost"), [(-5e-17, -0.75), (-1e-6, math.inf)])
def test_a_row_of_zeros_is_infeasible_only_beyond_rounding_noise(limit, cost):
    problem = MIQP([[2]], [-2], [[0], [1]], upper=[limit, 0.5])
    assert Reference(problem).solve(np.zeros(0)).objective == pytest.approx(cost)


@pytest.mark.parametrize("size", [1.0, 1e-20, 1e-42, 1e-320, 0.0])
def test_many_parameters_and_tiny_ones(size):
    gain = np.random.default_rng(0).normal(size=(1, 256)) / 100
    problem = MIQP([[1]], [0], lb=[-1], ub=[1], F=-gain)
    theta = np.full(256, size)
    assert Reference(problem, 1e-5).solve(theta).x == pytest.approx(gain @ theta, abs=1e-15)


@pytest.mark.parametrize("flag", [2, 4, 5])
def test_no_exit_flag_but_the_proven_one_is_taken_for_the_optimum(flag, monkeypatch):
    problem, _ = switched_problem(1)
    solve = daqp.solve

    def flagged(*arguments, **settings):
        x, cost, _, info = solve(*arguments, **settings)
        return x, cost, flag, info

    assert Reference(problem).solve(np.zeros(0)).x is not None
    monkeypatch.setattr(daqp, "solve", flagged)
    assert Reference(problem).solve(np.zeros(0)) is None


@pytest.mark.parametrize("wrong", [[0.5, 0.5], [2.0, 2.0]], ids=["worse", "infeasible"])
def test_a_point_that_its_multipliers_do_not_prove_is_not_taken(wrong, monkeypatch):
    problem = MIQP(np.eye(2), [-3, -3], lb=-1, ub=1)
    info = {"lam": np.zeros(2), "iterations": 1}
    monkeypatch.setattr(daqp, "solve", lambda *_, **__: (np.array(wrong), 0.0, 1, info))
    assert Reference(problem).solve(np.zeros(0)).x == pytest.approx([1, 1])


def test_binaries_that_do_not_live_up_to_the_promised_cost_are_not_taken(monkeypatch):
    problem = generator_set()
    cheating = Proposal(np.array([0.0, 0.0, 1.0]))  # running, with no power at all
    monkeypatch.setattr(reference_module, "ask_highs", lambda *_: cheating)
    assert Reference(problem).solve(np.array([4.0])) is None


def test_a_steep_price_on_a_slack_needs_no_second_opinion():
    model = Model(
        dt=1,
        horizon=4,
        states={"heat": {"min": 570, "max": 590, "weight": 0.05, "target": 580}},
        inputs={"power": {"min": 0, "max": 12000}},
        dynamics={"time": "discrete", "equations": {"heat": "heat + power / 4000 - 1.4"}},
        constraints={
            "hard": ["power == 0 or power >= 2000"],
            "soft": [{"rule": "heat <= 581", "linear_weight": 100}],
        },
    )
    reference = Reference(model.problem(), 1e-5)
    for heat in np.linspace(577, 582, 11):
        first, second = reference.solve(heat[None]), second_opinion(reference, heat[None], [])
        assert first.objective == pytest.approx(second.objective, abs=1e-5)


@pytest.mark.parametrize("horizon", [18, 22])
def test_an_unstable_plant_keeps_its_weakest_curvature(horizon):
    """Past the last contact the terminal cost is exact, so more steps change no optimum."""
    theta = np.array([-0.1795, 0.0211, -0.7906, 0.2232])
    short, long = (load_model("cartpole", {"horizon": n}).problem() for n in (8, horizon))
    expected, found = Reference(short, 1e-5).solve(theta), Reference(long, 1e-5).solve(theta)
    assert found.x[0] == pytest.approx(expected.x[0], abs=1e-5)
    assert found.objective == pytest.approx(expected.objective, abs=1e-4)
    assert found.gap < 1e-3
    # Nor does the first contact force get a smaller size, and so a tighter tolerance.
    sizes = [Reference(problem).yardstick.units.variables[1] for problem in (short, long)]
    assert sizes[1] == pytest.approx(sizes[0], rel=0.1)


def test_a_branch_that_daqp_drops_among_flat_variables_is_not_lost():
    model = cold_store()
    reference, exact = Reference(model.problem(), 1e-5), solver(model)
    for state in frosty_states(40):
        found = reference.solve(state) or second_opinion(reference, state, [])
        assert found.objective == pytest.approx(exact.solve(state).objective, rel=1e-5)
