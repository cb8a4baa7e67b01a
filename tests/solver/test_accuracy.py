"""Small numbers, large offsets, exact levels, and horizons that float32 cannot resolve."""

import numpy as np
import pytest

from bnbhil.compiler import compile_problem
from bnbhil.errors import InputError
from bnbhil.model import Model, load_model
from bnbhil.problem import MIQP, Limits
from bnbhil.solver import Solver
from support.models import cold_store, frosty_states


def in_both_precisions(model, states):
    images = (compile_problem(model.problem(), precision) for precision in ("float32", "float64"))
    return [Solver(image).solve_many(states) for image in images]


@pytest.mark.parametrize("name", ["cartpole", "cartpole_two_walls", "thrusters", "rotation"])
def test_a_state_that_decays_to_zero_stays_optimal(name):
    model = load_model(name)
    direction = np.random.default_rng(0).uniform(*model.parameter_box())
    sizes = np.append(10.0 ** -np.arange(8, 47, 0.25), 0)
    answers = Solver(compile_problem(model.problem())).solve_many(
        np.outer(sizes, direction), Limits()
    )
    assert answers.objective == pytest.approx(0, abs=1e-4)
    assert answers.iterations.max() < 2000


@pytest.mark.parametrize(("limit", "status"), [(-3e-17, "optimal"), (-1e-7, "infeasible")])
def test_a_row_of_zeros_may_have_a_limit_that_is_noise(limit, status):
    problem = MIQP([[2]], [-2], [[0], [1]], upper=[limit, 0.25])
    assert Solver(compile_problem(problem)).solve().status == status


def test_dependent_equalities_may_disagree_by_noise():
    problem = MIQP(np.eye(2), [-1, 0], [[1, -1], [2, -2]], *[[1e-16, -3e-16]] * 2, lb=-5, ub=5)
    assert Solver(compile_problem(problem)).solve().x == pytest.approx([0.5, 0.5])


def test_a_row_of_dust_does_not_blunt_the_bound_that_it_is_parallel_to():
    """Once x1 is replaced by 7 + 1e-16 x0, its bound is a noisy multiple of the bound on x0."""
    problem = MIQP(np.diag([1, 0]), [5, 0], [[-1e-16, 1]], [7], [7], lb=[0, None], ub=[None, 20])
    assert Solver(compile_problem(problem, "float64")).solve().objective == pytest.approx(0)


def oven(offset=0.0, **inputs):
    span = {"min": offset - 10, "max": offset + 10}
    return Model(
        dt=1,
        horizon=5,
        states={"t": {**span, "weight": 1000, "target": "goal"}},
        references={"goal": span},
        inputs={"u": inputs or {"min": -1, "max": 1, "weight": 0.01}},
        dynamics={"time": "discrete", "equations": {"t": "t + 0.37 * u"}},
    )


@pytest.mark.parametrize("offset", [0, 1000])
def test_the_objective_keeps_its_digits_near_a_reference(offset):
    problem = oven(offset).problem()
    state = np.float32([offset + 8, offset + 8.004])
    exact = Solver(compile_problem(problem, "float64")).solve(state)
    answer = Solver(compile_problem(problem)).solve(state)
    assert answer.objective == pytest.approx(exact.objective, rel=2e-3)
    assert answer.control == pytest.approx(exact.control, abs=1e-5)


def test_a_few_level_input_is_exactly_its_level():
    levels = [-0.7, 0.1, 0.3, 1.9]
    model = oven(levels=levels, rate_weight=3)
    solver = Solver(compile_problem(model.problem()))
    states = np.random.default_rng(0).uniform(-1, 1, (60, 3))
    assert {solver.solve(state).control[0] for state in states} == set(np.float32(levels).tolist())


def test_a_horizon_that_amplifies_rounding_beyond_the_limits_is_refused():
    problem = load_model("cartpole", {"horizon": 45}).problem()
    with pytest.raises(InputError, match=r"horizon of 45 is too long for float32: .* Shorten"):
        compile_problem(problem)
    assert compile_problem(problem, "float64").variables == problem.n


@pytest.mark.parametrize("price", [0, 1e-3])
def test_modes_are_told_apart_beside_a_target_far_from_zero(price):
    """The valve between two vessels is shut within 10 bar, so filling the first gains little."""
    drop = "supply - load"
    flow = f"if {drop} >= 1e6 then {drop} - 1e6 else if {drop} <= -1e6 then {drop} + 1e6 else 0"
    pressure = {"min": 0, "max": 2.5e7}
    model = Model(
        dt=0.01,
        horizon=4,
        states={"supply": pressure, "load": pressure | {"weight": 1e-12, "target": 1.5e7}},
        inputs={"q": {"min": -2e-4, "max": 5e-4, "weight": 1e6}},
        definitions={"flow": flow},
        dynamics={
            "time": "discrete",
            "equations": {"supply": "supply + 6e9 * q - 0.24 * flow", "load": "load + 0.2 * flow"},
        },
        cost={"linear": f"{price} * q"},
    )
    states = 1.5e7 + np.random.default_rng(0).uniform(-1, 1, (300, 2)) * [1e6, 3e3]
    states = states.astype(np.float32)
    single, double = in_both_precisions(model, states)
    assert single.objective == pytest.approx(double.objective, rel=1e-2, abs=2e-6)


@pytest.mark.parametrize(("lowest", "goal"), [(0, 2e5), (2e4, 2e5), (2e4, 2.1e7), (1e7, 2.1e7)])
def test_costs_keep_their_digits_at_rest_beside_switched_terms(lowest, goal):
    """A chamber rests at one of its two valves, far from the other."""
    pressure = {"min": lowest, "max": 2.3e7}
    model = Model(
        dt=0.002,
        horizon=4,
        states={"p": pressure | {"weight": 1e-13, "target": "goal"}},
        references={"goal": pressure},
        inputs={"q": {"min": -5e-4, "max": 5e-4, "weight": 1e6}},
        definitions={
            "relief": "2e-10 * max(p - 2.1e7, 0)",
            "refill": f"9e-10 * max({lowest + 2e5} - p, 0)",
        },
        dynamics={"time": "discrete", "equations": {"p": "p + 1e9 * (q - relief + refill)"}},
        cost={"linear": "500 * relief"},
    )
    states = np.float32(goal + np.random.default_rng(0).uniform(-1e5, 1e5, (300, 2)))
    single, double = in_both_precisions(model, states)
    rounding = 2.5e-14 * goal  # what a few float32 steps of p cost, 1 bar from the goal
    assert single.objective == pytest.approx(double.objective, abs=rounding + 2e-8)
    assert single.control == pytest.approx(double.control, abs=2e-8)


def test_nearly_dependent_rows_of_flat_variables_are_settled():
    single, double = in_both_precisions(cold_store(), frosty_states(600))
    assert (single.status == double.status).all()
    assert single.objective == pytest.approx(double.objective, rel=2e-5)


def test_a_state_that_its_modes_barely_move_keeps_the_digits_of_that_move():
    """A hoist is far from its goal, and its rope may be slack."""
    model = Model(
        dt=0.02,
        horizon=4,
        states={
            "height": {"min": 0, "max": 40, "weight": 100, "target": "goal"},
            "speed": {"min": -2, "max": 2, "weight": 10},
            "stretch": {"min": -0.05, "max": 0.12},
        },
        references={"goal": {"min": 0, "max": 40}},
        inputs={"reel": {"min": -1.5, "max": 1.5, "weight": 1}},
        dynamics={
            "time": "continuous",
            "switched": "modes",
            "equations": {
                "height": "speed",
                "speed": "250 * max(stretch, 0) - 9.81 - 0.5 * speed",
                "stretch": "reel - speed",
            },
        },
    )
    states = np.float32(np.random.default_rng(0).uniform(*model.parameter_box(), (600, 4)))
    single, double = in_both_precisions(model, states)
    assert (single.status == double.status).all()
    assert single.control == pytest.approx(double.control, abs=3e-4, nan_ok=True)


def diver(cost=None, **references):
    """A float trims its ballast."""
    depth = {"min": 0.5, "max": 40}
    return Model(
        dt=0.25,
        horizon=4,
        states={
            "z": depth | {"weight": 1, "target": "goal"},
            "w": {"min": -0.6, "max": 0.6, "weight": 30},
            "m": {"min": 100, "max": 900, "weight": 1e-5, "target": 500},
        },
        references={"goal": depth, **references},
        inputs={"flow": {"min": -8, "max": 8, "weight": 1e-3}},
        dynamics={
            "time": "continuous",
            "switched": "modes",
            "equations": {
                "z": "w",
                "w": "(9.81 * (m - 500) - (if w >= 0 then 4000 * w else 6500 * w)) / 20000",
                "m": "if flow >= 0 then flow else 0.6 * flow",
            },
        },
        cost=cost or {},
    )


def test_a_slow_state_at_rest_sets_off_for_a_far_goal():
    """The first flow gains only a millionth of the cost."""
    model = diver()
    states = [[z, 0, 500, goal] for z in range(5, 40, 5) for goal in range(2, 40, 4)]
    single, double = in_both_precisions(model, states)
    assert single.control == pytest.approx(double.control, abs=0.01)


@pytest.mark.parametrize(
    "state",
    [
        [39.390602, 2.7497604e-08, 500.0, 33.597622, 0.32746622],
        [39.6953, 4.342319e-08, 499.99985, 39.695312, 0.57581055],
        [31.365936, 2.2300814e-08, 500.00003, 0.5000014, 1.0],
    ],
)
def test_a_long_linear_term_does_not_excuse_a_dependent_row(state):
    cost = {"linear": "0.01 * price * max(-flow, 0)"}
    problem = diver(cost, price={"min": 0, "max": 1}).problem()
    rows = problem.A @ Solver(compile_problem(problem)).solve(state).x + problem.B @ state
    ranges = np.abs(problem.A * np.nan_to_num(problem.ub - problem.lb, posinf=0)).max(axis=1)
    assert (np.maximum(rows - problem.upper, problem.lower - rows) <= 1e-5 * ranges).all()


def test_an_enumeration_tells_a_thermostats_two_rhythms_apart():
    """At half load, on-off and off-on differ by less than a heavy weight on binaries rounds."""
    model = Model(
        name="room",
        dt=60,
        horizon=4,
        states={"T": {"min": 288.15, "max": 298.15, "weight": 1, "target": 293.15}},
        inputs={"heater": {"binary": True, "weight": 0.05}},
        disturbances={"outside": {"min": 253.15, "max": 303.15}},
        dynamics={"time": "continuous", "equations": {"T": "(outside - T + 30 * heater) / 2000"}},
    )
    states = np.random.default_rng(0).normal([293.15, 278.15], [3e-5, 3e-4], (500, 2))
    single, double = in_both_precisions(model, states.astype(np.float32).astype(float))
    assert set(double.control.ravel()) == {0, 1}
    assert single.objective == pytest.approx(double.objective, abs=2e-6)
