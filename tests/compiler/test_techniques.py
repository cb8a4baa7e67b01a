"""Which problems get each restatement. tests/solver holds the answers against other solvers."""

import numpy as np
import pytest

from bnbhil.check.judge import Judge
from bnbhil.compiler import Techniques, compile_problem
from bnbhil.harness.states import Box
from bnbhil.harness.worst.work import slow_states
from bnbhil.model import Model, load_model
from bnbhil.problem import MIQP, Limits
from bnbhil.solver import Solver
from support.techniques import with_and_without


def enumerates(problem):
    return "ENUMERATION" in compile_problem(problem).features


def cart(horizon):
    return Model(
        dt=0.1,
        horizon=horizon,
        states={
            "position": {"min": -1, "max": 1, "weight": 10},
            "speed": {"min": -2, "max": 2, "weight": 1},
        },
        inputs={"force": {"levels": [-1, 0, 1], "weight": 0.1}},
        dynamics={"time": "continuous", "equations": {"position": "speed", "speed": "force"}},
    )


def both_ways(name, technique, count, **settings):
    model = load_model(name, settings)
    return with_and_without(model, technique, Box(model).draw(np.random.default_rng(0), count))


def test_enumeration_shortens_the_slowest_solve_of_a_converter():
    both_ways("converter", "enumeration", 2000)
    model = load_model("converter")
    searches = Techniques(), Techniques(enumeration=False)
    images = [compile_problem(model.problem(), search=search) for search in searches]
    new, old = (slow_states(model, image, seconds=0.2)[1][0] for image in images)
    assert new < 2 / 3 * old


def test_too_many_leaves_are_searched_with_a_relaxation():
    assert enumerates(cart(3).problem()) and not enumerates(cart(4).problem())


def test_modes_are_enumerated_with_more_leaves_than_levels_are():
    def steered(horizon):
        speed = "if fast then force - speed else force - 2 * speed"
        inputs = {"force": {"levels": [-1, 1]}, "fast": {"binary": True}}
        equations = {"position": "position + 0.1 * speed", "speed": f"0.4 * ({speed})"}
        dynamics = {"time": "discrete", "equations": equations}
        return cart(horizon).replace(inputs=inputs, dynamics=dynamics).problem()

    assert enumerates(steered(4)) and not enumerates(steered(5))


@pytest.mark.parametrize(
    "changes",
    [
        {"cost.linear": "0.1 * abs(force) + abs(position)"},
        {"cost.linear": "max(position, speed, 0.1)"},
        {"inputs.force.levels": [-1, 1]},
    ],
    ids=["abs", "max", "two levels"],
)
def test_priced_terms_and_two_levels_are_enumerated_to_the_optimum(changes):
    model = cart(3).replace(changes)
    problem = model.problem()
    solver, judge = Solver(compile_problem(problem)), Judge(problem)
    assert enumerates(problem)
    for state in np.float32(Box(model).draw(np.random.default_rng(0), 30)).astype(float):
        assert judge(state, solver.solve(state), Limits()).verdict.ok


def test_a_priced_term_that_may_be_negative_is_not_enumerated():
    assert not enumerates(cart(3).replace({"cost.linear": "max(position, speed)"}).problem())


@pytest.mark.parametrize(
    ("changes", "expected"),
    [
        ({}, True),
        ({"f": [-1, -1]}, False),  # the slack would rather not be zero
        ({"H": [[1, 0.5], [0.5, 1]]}, False),  # nor if the binary pulls on it
        ({"H": [[1, 0], [0, 0]], "f": [-1, 2]}, True),
        ({"H": [[1, 0], [0, 0]], "f": [-1, 2], "lb": [0, -1]}, False),
    ],
)
def test_a_variable_that_the_switches_leave_free_must_be_a_slack(changes, expected):
    problem = MIQP(np.eye(2), [-1, 0], [[1, -1]], upper=0.5, lb=0, binary=[0]).replace(**changes)
    assert enumerates(problem) == expected


def test_an_enumeration_that_is_stopped_has_a_true_bound():
    model = load_model("converter")
    solver = Solver(compile_problem(model.problem()))
    for state in Box(model).draw(np.random.default_rng(0), 20):
        best = solver.solve(state)
        for nodes in range(1, best.nodes):
            answer = solver.solve(state, Limits(nodes=nodes))
            assert answer.status.startswith("node_limit") and answer.bound <= best.objective
            assert answer.objective is None or answer.objective >= best.objective


def test_merged_thrusters_take_less_work():
    new, old = both_ways("thrusters", "pairs", 500)
    assert new.work.sum() < 0.85 * old.work.sum()


def test_opposed_pairs_are_branched_on_in_order(monkeypatch):
    """The wheel is full, and one firing would pass the limit on the rate, so many plans tie."""
    problem, state = load_model("thrusters").problem(), [-0.46624, 0.10277, 0.5, 0.49964, 0.00114]
    ordered = Solver(compile_problem(problem)).solve(state)
    monkeypatch.setattr("bnbhil.compiler.image.ORDER", 0)
    ranked = Solver(compile_problem(problem)).solve(state)
    assert ordered.objective == pytest.approx(ranked.objective, rel=1e-5)
    assert ordered.nodes < ranked.nodes


@pytest.mark.parametrize(
    ("A", "upper", "merged"),
    [
        ([[1, 1, 0], [2, -2, 1]], [1, 1], True),
        ([[1, 1, 0], [2, -1, 1]], [1, 1], False),  # they are not opposite in every row
        ([[1, 1, 0], [1e4, -1e4, 1]], [1, 1], False),  # a big-M
        ([[1, 1, 0], [2, -2, 1]], [2, 1], False),  # both may be on
    ],
)
def test_only_binaries_that_exclude_and_oppose_each_other_are_merged(A, upper, merged):
    push = np.array([1, -1, 1])
    H = np.outer(push, push) + np.diag([0.2, 0.2, 1])
    problem = MIQP(H, -push, A, upper=upper, lb=-2, ub=2, binary=[0, 1])
    assert ("KINKS" in compile_problem(problem).features) == merged


def test_a_slack_keeps_its_bound_only_if_it_has_a_price():
    def rows(price):
        problem = MIQP(np.eye(2), [-2, price], [[1, -1]], upper=1, lb=[None, 0])
        assert Solver(compile_problem(problem)).solve().x[1] == pytest.approx(0 if price else 0.5)
        return int.from_bytes(compile_problem(problem).data[22:24], "little")

    assert (rows(0), rows(3)) == (1, 2)
