"""Costs that do not curve are solved as they are written."""

import numpy as np
import pytest

from bnbhil.check.judge import Judge
from bnbhil.compiler import Techniques, UnboundedError, compile_problem, regularize
from bnbhil.model import Model, load_model
from bnbhil.problem import MIQP, Limits
from bnbhil.solver import Solver
from support.random_miqps import FLAT_KINDS, draw, epigraphs

PRECISIONS = ["float32", "float64"]
ZERO = np.zeros((2, 2))

CASES = {
    "a vertex": (MIQP(ZERO, [-3, -2], [[1, 1], [1, 3]], upper=[4, 6], lb=0, ub=[3, 9]), [3, 1]),
    "prices that differ by one part in 1e4": (
        MIQP(ZERO, [1, 1.0001], [[1, 1]], [5], lb=0, ub=[4, 7]),
        [4, 1],
    ),
    "prices 1e7 apart": (MIQP(ZERO, [-1e-3, 1e4], [[1, -1]], upper=[2], lb=0, ub=5), [2, 0]),
    "free variables that rows alone hold": (
        MIQP(ZERO, [1, 2], [[1, 1], [-1, 1], [1, 4]], [3000, -5000, 0]),
        [4000, -1000],
    ),
    "a Hessian of rank one": (MIQP([[2, 2], [2, 2]], [-6, -5], lb=-1, ub=9), [4, -1]),
    "a curve that is too faint to matter": (
        MIQP(1e-9 * np.eye(2), [-3, -2], [[1, 1], [1, 3]], upper=[4, 6], lb=0, ub=[3, 9]),
        [3, 1],
    ),
    "a curve that is rounding noise": (
        MIQP([[2, 1e-17], [1e-17, 1e-34]], [-2, -1], [[-1, 1]], upper=[0], lb=-5, ub=5),
        [1.5, 1.5],
    ),
    "a slack that is worth its price": (
        MIQP(np.diag([2, 0]), [-10, 4], [[1, -1]], upper=[1], lb=[None, 0]),
        [3, 2],
    ),
    "a slack that is not": (
        MIQP(np.diag([2, 0]), [-10, 9], [[1, -1]], upper=[1], lb=[None, 0]),
        [1, 0],
    ),
    "a slack with a ceiling": (
        MIQP(np.diag([2, 0]), [-10, 4], [[1, -1]], upper=[1], lb=[None, 0], ub=[None, 0.5]),
        [1.5, 0.5],
    ),
    "an absolute value at its kink": (
        MIQP(np.diag([2, 0]), [-5, 2], [[1, -1], [-1, -1]], upper=[2, -2]),
        [2, 0],
    ),
    "the least of two terms, with a reward": (
        MIQP(ZERO, [0.5, -1], [[-1, 1], [2, 1]], upper=[0, 6], lb=[0, None], ub=[5, None]),
        [2, 2],
    ),
}


@pytest.mark.parametrize("precision", PRECISIONS)
@pytest.mark.parametrize("kinks", [True, False])
@pytest.mark.parametrize("name", CASES)
def test_case(name, kinks, precision):
    problem, x = CASES[name]
    answer = Solver(compile_problem(problem, precision, Techniques(kinks=kinks))).solve()
    assert answer.status == "optimal"
    assert answer.x == pytest.approx(x, rel=2e-5, abs=2e-5)
    assert answer.objective == pytest.approx(problem.objective(np.array(x)), rel=1e-4)


@pytest.mark.parametrize("kind", FLAT_KINDS, ids=lambda kind: kind.__name__)
def test_random_problems(kind):
    for seed in range(20):
        problem, theta = draw(kind, seed)
        for precision in PRECISIONS:
            answer = Solver(compile_problem(problem, precision)).solve(theta)
            judgement = Judge(problem, precision)(theta, answer, Limits())
            assert judgement.verdict == "pass", (seed, precision, judgement.reason)


def test_a_kink_needs_no_proximal_term():
    problem = CASES["an absolute value at its kink"][0]
    assert compile_problem(problem).features == ("LINEAR", "KINKS", "FINISHES", "RELAXATION")
    assert "FLATS" in compile_problem(problem, search=Techniques(kinks=False)).features


def test_a_parameter_is_a_price():
    problem = MIQP(ZERO, [0, 1], [[1, 1]], [3], lb=0, ub=2, F=[[1], [0]])
    solver = Solver(compile_problem(problem))
    for price, x in ((0.999, [2, 1]), (1.001, [1, 2]), (-5, [2, 1]), (300, [1, 2])):
        assert solver.solve([price]).x == pytest.approx(x, abs=1e-5)


def test_prices_that_nearly_tie_take_few_iterations():
    """A tank that must be topped up in time. Steps between degenerate vertices once zigzagged."""
    n, random = 8, np.random.default_rng(0)
    sums = np.tril(np.ones((n, n)))
    problem = MIQP(np.zeros((n, n)), np.ones(n), sums, 0.5 * np.arange(n), lb=0, ub=1, F=np.eye(n))
    prices = random.normal(size=(200, n)) * 10.0 ** random.uniform(-6, -4, (200, 1))
    answers = Solver(compile_problem(problem)).solve_many(prices, Limits())
    assert answers.objective == pytest.approx(3.5, rel=1e-3)
    assert answers.iterations.max() < 20 * n


def test_an_unbounded_problem_names_its_variables():
    problem = MIQP(np.diag([1, 0, 0]), [0, -2, 1], [[0, 1, -1]], upper=[0], names="abc")
    with pytest.raises(UnboundedError, match="falls without end along b, c,"):
        compile_problem(problem)
    assert Solver(
        compile_problem(problem.replace(f=[0, -1, 1]))
    ).solve().objective == pytest.approx(0, abs=1e-6)


def test_a_price_that_makes_the_problem_unbounded_is_never_optimal():
    solver = Solver(compile_problem(MIQP([[0]], [2], lb=0, F=[[1]])))
    assert solver.solve([1]).x == [0]
    assert solver.solve([-3]).status == "numerical"


def test_a_weight_is_added_only_on_request():
    problem = MIQP(np.diag([1, 0, 1]), [0, 1, 0], lb=-2)
    regularised, variables = regularize(problem, 1.0)
    assert variables == (1,)
    assert Solver(compile_problem(problem)).solve().x == pytest.approx([0, -2, 0], abs=1e-5)
    assert Solver(compile_problem(regularised)).solve().x == pytest.approx([0, -1, 0], abs=1e-5)


def test_a_models_own_weight_falls_on_what_it_declares():
    keys = {
        "dt": 1,
        "horizon": 1,
        "states": {"x": {"min": -9, "max": 9, "weight": 1}},
        "inputs": {"u": {"min": -5, "max": 5}},
        "auxiliaries": {"peak": {"min": 0, "max": 5}},
        "dynamics": {"time": "discrete", "equations": {"x": "x + u"}},
        "constraints": {"hard": ["abs(u) <= peak"]},
    }
    for cost, u in (({}, -3), ({"regularization": 0.5}, -2)):
        model = Model(**keys, cost={"linear": "peak + abs(u)", **cost})
        assert Solver(compile_problem(model.problem())).solve([4]).control == pytest.approx([u])
        assert len(model.notes) == len(cost)


@pytest.mark.parametrize("seed", [170, 374, 801, 817])
def test_the_stated_objective_is_that_of_the_refined_solution_under_steep_prices(seed):
    problem, theta = draw(epigraphs, seed)
    answer = Solver(compile_problem(problem)).solve(theta)
    assert Judge(problem)(theta, answer, Limits()).verdict.ok


def test_rows_with_no_multiplier_do_not_block_the_centre_in_turns():
    """Prices that differ by 1e-5 leave the least volume at two steps barely active."""
    demands = [34.1315719, 34.7073651, 30.1620905, 33.8809199, 35.7917293, 35.3800817, 33.5871597]
    tariffs = [0.209565242, 0.209563078, 0.209558469, 0.209556449, 0.209547382, 0.209547363]
    state = [190.006164, *demands, 25.312204, *tariffs, 0.209438180, 0.209438146, 1, 0]
    answer = Solver(compile_problem(load_model("pumping").problem())).solve(np.array(state))
    assert answer.status == "optimal" and answer.iterations < 10 * answer.nodes
