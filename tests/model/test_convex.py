"""Convex terms take no binaries, and encodings are small and free of units."""

import itertools

import numpy as np
import pytest

from bnbhil.problem.miqp import origin_of
from bnbhil.problem.origin import Label
from support.models import complete, integrator, linear_cost, solver, stated

FREE = {"x": {"range": [-1, 1]}}
PAIR = {"u": [-2, 2], "v": [-2, 2]}


def one_step(**keys):
    return integrator(**{"horizon": 1, "states": FREE, "inputs": PAIR} | keys)


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("abs(u) + 3 * abs(v - x) / 2", lambda x, u, v: abs(u) + 1.5 * abs(v - x)),
        ("-min(u, 2 * v, 1)", lambda x, u, v: -min(u, 2 * v, 1)),
        ("max(abs(u), abs(v) - 1, x)", lambda x, u, v: max(abs(u), abs(v) - 1, x)),
        ("1 - (-2) * effort", lambda x, u, v: 1 + 2 * (abs(u) + max(v, 0))),
        ("max(effort - 1, 0)", lambda x, u, v: max(abs(u) + max(v, 0) - 1, 0)),
        ("min(u, -abs(v)) / -4", lambda x, u, v: min(u, -abs(v)) / -4),
    ],
)
def test_a_convex_cost_has_no_binaries(text, value):
    definitions = {"effort": "abs(u) + max(v, 0)"}
    problem = stated(one_step(definitions=definitions, cost={"linear": text, "terminal": "none"}))
    assert not problem.binary
    # The last state is far outside its range: no bound of an added variable may cut it off.
    for x, u, v in [*np.random.default_rng(0).uniform(-2, 2, (4, 3)), (500, 2, -2)]:
        assert linear_cost(problem, [x], {"u[0]": u, "v[0]": v}) == pytest.approx(value(x, u, v))


def test_a_start_up_charge_counts_the_starts():
    model = integrator(
        horizon=4,
        states=FREE,
        inputs={"u": {"binary": True}},
        cost={"linear": "5 * max(u - u_prev, 0)"},
    )
    problem = stated(model)
    assert len(problem.binary) == 4
    for last, *plan in itertools.product((0, 1), repeat=5):
        starts = (np.diff([last, *plan]) > 0).sum()
        fixed = {f"u[{k}]": u for k, u in enumerate(plan)}
        assert linear_cost(problem, [0, last], fixed) == pytest.approx(5 * starts)


def test_a_squared_hinge_has_no_binary_and_a_squared_minimum_has():
    keys = {"horizon": 1, "states": FREE}
    hinge = integrator(**keys, cost={"squares": {"max(1 - u, 0)": 3}})
    assert not hinge.problem().binary
    assert solver(hinge).solve([0]).control == pytest.approx([0.75])
    capped = integrator(**keys, cost={"squares": {"min(1 - u, 0.1)": 3}})
    assert capped.problem().binary
    assert solver(capped).solve([0]).objective == pytest.approx(0.03)


@pytest.mark.parametrize(("terms", "variables"), [(2, 2), (6, 4)])
def test_a_convex_rule_is_spelled_out_or_takes_continuous_variables(terms, variables):
    text = " + ".join(f"abs(u - {k} * v / 5)" for k in range(terms))
    problem = stated(one_step(constraints={"hard": f"{text} <= {terms}"}))
    assert (problem.n, problem.binary) == (variables, ())
    for u, v in np.random.default_rng(1).uniform(-2, 2, (12, 2)):
        holds = np.abs(u - np.arange(terms) * v / 5).sum() <= terms
        assert (complete(problem, [0], {"u[0]": u, "v[0]": v}) is not None) == holds


@pytest.mark.parametrize("unit", [1e-15, 1, 1e9])
def test_alternatives_on_one_expression_take_a_binary_for_each_gap(unit):
    model = integrator(
        horizon=1,
        constants={"s": unit},
        inputs={"u": ["-2 * s", "2 * s"]},
        constraints={"hard": "u == 0 or abs(2 * u) >= s or 0.4 * s <= u <= 0.6 * s"},
    )
    problem = stated(model)
    assert len(problem.binary) == 2
    for u in (-2, -0.5, -0.49, 0, 0.1, 0.39, 0.41, 0.55, 2):
        rows = [problem.A[:-1] @ [u * unit, *bits] for bits in itertools.product((0, 1), repeat=2)]
        inside = [((problem.lower[:-1] <= r) & (r <= problem.upper[:-1])).all() for r in rows]
        assert any(inside) == (u <= -0.5 or u == 0 or u >= 0.4)


def test_two_tiny_thresholds_stay_two():
    keys = {"states": {"x": [0, 1e-14]}, "cost": {"linear": "(x >= 2e-15) + (x >= 4e-15)"}}
    assert len(stated(integrator(horizon=1, **keys)).binary) == 4


def test_conditions_on_a_few_level_input_share_its_binaries():
    lows, highs = (0, 1, 0.5, 3), (2, 4, 3, 5)
    rules = [f"if g == {g} then {lows[g]} <= u <= {highs[g]}" for g in range(4)]
    rules.append("if g == 0 or g == 2 then u >= 0.6")
    inputs = {"u": [-9, 9], "g": {"levels": range(4)}}
    problem = stated(integrator(horizon=1, inputs=inputs, constraints={"hard": rules}))
    assert (problem.n, len(problem.binary)) == (5, 3)
    for g, side in itertools.product(range(4), (1, -1)):
        expected = highs[g] if side < 0 else max(lows[g], 0.6)
        assert complete(problem, [0], {"g[0]": g}, side * np.eye(5)[0])[0] == pytest.approx(
            expected
        )


def test_every_row_and_variable_says_where_it_came_from():
    model = integrator(
        states={"x": {"min": -3, "max": 4, "weight": 1, "unit": "m"}},
        inputs={"u": {"min": -2, "max": 2, "unit": "N"}, "g": {"levels": [0, 1, 5]}},
        constraints={"hard": ["if g >= 1 then u <= 1.5", "3 * u <= 2"]},
    )
    problem = model.problem()
    origin = origin_of(problem)
    assert (len(origin.rows), len(origin.variables)) == (problem.m, problem.n)
    assert origin.variables[problem.names.index("u[1]")] == Label("u", 1, "N")
    assert origin.levels == {problem.names.index(f"g[{k}]"): (0, 1, 5) for k in range(2)}
    assert problem.upper[origin.rows.index(Label("x >= -3 and x <= 4", 2, "m"))] == 4
    assert Label("if g >= 1 then u <= 1.5", 1, "N") in origin.rows
    assert problem.A[origin.rows.index(Label("3 * u <= 2", 0))][0] == 3


@pytest.mark.parametrize("lowest", [0, 0.1, 0.5])
def test_a_price_that_is_never_negative_leaves_the_cost_bounded(lowest):
    model = integrator(
        horizon=1,
        references={"price": {"min": lowest, "max": 1}},
        cost={"linear": "price * abs(u)"},
    )
    answers = solver(model).solve_many([[2, lowest], [2, 1]])
    assert answers.control[:, 0] == pytest.approx([lowest / 4 - 1, -0.75])
