"""Variables that switches set: their narrowed bounds, and opposed ones merged."""

import numpy as np
import pytest

from bnbhil.check.judge import Judge
from bnbhil.compiler import compile_problem, exclusive_pairs
from bnbhil.compiler.switches import Logic
from bnbhil.harness.edges import Edges
from bnbhil.harness.states import Box
from bnbhil.model import Model, load_model
from bnbhil.problem import Limits
from bnbhil.solver import Solver
from support.techniques import with_and_without


def valve(jump):
    """A relief valve opens above 2 bar. Its flow starts from zero there, or jumps."""
    vent = f"if p >= 2e5 then {jump} + 0.4 * (p - 2e5) else 0"
    return Model(
        dt=0.1,
        horizon=4,
        states={"p": {"min": 1e5, "max": 3e5, "weight": 1e-8, "target": 2.1e5}},
        inputs={"feed": {"min": -2e4, "max": 2e4, "weight": 1e-8}},
        dynamics={"time": "discrete", "equations": {"p": f"p + feed - ({vent})"}},
    )


def spool(near=-2e-3, far=3e-3, stiffness=1.0, sign=1):
    """A spool between two buffers. The second one's force is stated with either sign."""
    spring = f"{sign * stiffness} * 9e3 * (x - {far})"
    return Model(
        dt=2e-3,
        horizon=3,
        states={
            "x": {"min": -5e-3, "max": 5e-3, "weight": 1e5, "target": 2.9e-3},
            "v": {"min": -1, "max": 1, "weight": 0.1},
        },
        inputs={"force": {"min": -8, "max": 8, "weight": 1e-3}},
        definitions={
            "back": f"if x <= {near} then 9e3 * ({near} - x) else 0",
            "front": f"if x >= {far} then {spring} else 0",
        },
        dynamics={
            "time": "continuous",
            "equations": {"x": "v", "v": f"(force + back - {sign} * front) / 0.08"},
        },
    )


def edge_states(model, count):
    return np.float32(Edges(model, Box(model)).draw(np.random.default_rng(0), count)).astype(float)


def assert_right(model, states, precision="float32"):
    problem = model.problem()
    solver, judge = Solver(compile_problem(problem, precision)), Judge(problem, precision)
    judgements = [judge(state, solver.solve(state), Limits()) for state in states]
    assert [it.reason for it in judgements if not it.verdict.ok] == []
    assert sum(it.optimum is not None for it in judgements) > len(states) / 2


@pytest.mark.parametrize("jump", [0, 5e3])
def test_narrowing_keeps_both_modes_within_rounding_of_their_border(jump):
    steps = np.c_[[-300.0, -3, -1, 0, 1, 3, 300]]
    assert_right(valve(jump), 2e5 + np.spacing(np.float32(2e5)) * steps)


def test_narrowing_spares_a_second_tree_where_the_contact_force_is_zero():
    phi, x_dot, phi_dot = np.random.default_rng(0).uniform(-0.02, 0.02, (3, 300))
    states = np.column_stack([phi - 0.5 + (phi_dot - x_dot) / 10, phi, x_dot, phi_dot])
    new, old = with_and_without(load_model("cartpole"), "narrowing", states)
    assert new.nodes.sum() < 0.8 * old.nodes.sum()


@pytest.mark.parametrize("precision", ["float32", "float64"])
@pytest.mark.parametrize(
    "options", [{}, {"stiffness": 3.0}, {"sign": -1}, {"near": 0.0, "far": 0.0}], ids=str
)
def test_two_buffers_are_one_variable_with_the_same_answers(options, precision):
    model = spool(**options)
    assert len(exclusive_pairs(model.problem())) == model.horizon
    assert_right(model, edge_states(model, 80), precision)


def test_the_check_of_the_rules_reads_both_of_a_merged_pair(monkeypatch):
    monkeypatch.setattr("bnbhil.compiler.rules.ROUNDINGS", 1e12)  # so that every solve is checked
    assert_right(spool(stiffness=3.0), np.array([[4e-3, 0], [-3e-3, 0], [0, 0.5]]))


@pytest.mark.parametrize(
    "model",
    [
        spool(near=1e-3, far=-1e-3),
        spool().replace({"constraints.hard": ["back + 2 * front <= 20 + force"]}),
        spool().replace({"cost.squares": {"back": 1e-3}}),
        spool().replace({"dynamics.equations.x": "v + 1e-3 * back"}),
    ],
    ids=["overlapping", "a rule", "a cost", "another effect"],
)
def test_forces_that_can_meet_or_be_told_apart_are_not_merged(model):
    assert not exclusive_pairs(model.problem())
    assert_right(model, edge_states(model, 20))


def test_a_limit_on_one_of_a_merged_pair_holds():
    model = spool().replace({"constraints.hard": ["back <= 12", "front >= 2 * force - 9"]})
    assert exclusive_pairs(model.problem())
    assert_right(model, edge_states(model, 80))


def test_merged_walls_take_less_work():
    model = load_model("cartpole_two_walls")
    new, old = with_and_without(model, "pairs", Box(model).draw(np.random.default_rng(0), 300))
    assert new.work.sum() < 0.75 * old.work.sum()


@pytest.mark.parametrize(("wall", "dropped"), [(0.5, True), (0.002, False)])
def test_tests_that_lie_far_apart_on_one_quantity_need_no_sum(wall, dropped, monkeypatch):
    model = load_model("cartpole_two_walls", {"wall": wall, "horizon": 3})
    assert_right(model, edge_states(model, 40))
    short = compile_problem(model.problem())
    monkeypatch.setattr(Logic, "drop_evident_exclusions", lambda _: None)
    assert (len(short.data) < len(compile_problem(model.problem()).data)) == dropped
