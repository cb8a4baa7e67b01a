"""The verdict fails every kind of wrong answer, whatever the units, and passes ties."""

import dataclasses
import math

import numpy as np
import pytest

from bnbhil.check import judge as judge_module
from bnbhil.check.judge import Judge
from bnbhil.check.reference import Optimum
from bnbhil.check.verdict import Verdict
from bnbhil.compiler import compile_problem
from bnbhil.model import load_model
from bnbhil.problem import MIQP, Answer, Limits, Status
from bnbhil.problem.miqp import with_origin
from bnbhil.problem.origin import Label, Origin
from bnbhil.solver import Solver

INFEASIBLE = Answer(status=Status.INFEASIBLE, bound=math.inf)


def gap_problem(pull=0.2, big_m=10.0, units=1.0):
    """x is at most -1 or, with b on, at least 1. The cost pulls x towards `pull`."""
    return MIQP(
        [[1, 0], [0, 0]],
        [-pull, 0],
        np.array([[1, -big_m], [1, -big_m]]) * units,
        lower=[None, (1 - big_m) * units],
        upper=[-units, None],
        binary=[1],
        outputs=[0],
    )


def answer(problem, x, theta=(), status=Status.OPTIMAL, **changes):
    x = np.array(x, dtype=float)
    cost = problem.objective(x, theta)
    fields = {"x": x, "control": x[list(problem.outputs)], "objective": cost, "bound": -math.inf}
    return Answer(status=status, **(fields | changes))


def verdict(problem, given, theta=(), **limits):
    return Judge(problem)(np.array(theta, dtype=float), given, Limits(**limits)).verdict


@pytest.mark.parametrize("units", [1e-6, 1.0, 1e6])
@pytest.mark.parametrize("big_m", [10.0, 1e4, 1e8])
@pytest.mark.parametrize(
    ("x", "expected"),
    [
        ([1, 1], Verdict.PASS),
        ([1 - 3e-7, 1], Verdict.PASS),
        ([1 + 3e-7, 1], Verdict.PASS),
        ([-1, 0], Verdict.SUBOPTIMAL),
        ([1.0001, 1], Verdict.SUBOPTIMAL),
        ([0.9999, 1], Verdict.VIOLATION),
        ([0.2, 1], Verdict.VIOLATION),
        ([0.2, 0.5], Verdict.FRACTIONAL),
        ([0.2, 1 - 1e-6], Verdict.VIOLATION),
        ([math.nan, 1], Verdict.NOT_FINITE),
        ([1, math.inf], Verdict.NOT_FINITE),
    ],
)
@pytest.mark.filterwarnings("ignore:invalid value")
def test_verdict_is_independent_of_units_and_big_m(x, expected, big_m, units):
    problem = gap_problem(big_m=big_m, units=units)
    assert verdict(problem, answer(problem, x)) is expected


def test_both_sides_of_a_tie_pass_with_no_control_error():
    problem = gap_problem(pull=0.0)
    results = [Judge(problem)(np.zeros(0), answer(problem, x), Limits()) for x in ([1, 1], [-1, 0])]
    assert [result.verdict for result in results] == [Verdict.PASS, Verdict.PASS]
    assert sorted(result.tie for result in results) == [False, True]
    assert [result.optimum.x[0] for result in results] == pytest.approx([1, -1])


def test_a_slightly_dearer_mode_with_another_control_is_no_tie():
    problem = gap_problem(pull=3e-6)
    result = Judge(problem)(np.zeros(0), answer(problem, [-1, 0]), Limits())
    assert result.verdict is Verdict.BORDERLINE and not result.tie
    assert result.optimum.x[0] == pytest.approx(1)


def test_a_constant_in_the_cost_hides_nothing():
    problem = gap_problem().replace(constant=1e9)
    assert verdict(problem, answer(problem, [-1, 0])) is Verdict.SUBOPTIMAL


def test_tiny_variables_get_a_tiny_allowance():
    problem = MIQP([[1]], [0], [[1]], lower=[1e-7])
    assert verdict(problem, answer(problem, [1e-7])) is Verdict.PASS
    assert verdict(problem, answer(problem, [0.0])) is Verdict.VIOLATION


def test_a_control_that_the_cost_barely_sees_must_still_be_accurate():
    problem = MIQP(np.diag([1.0, 1.0]), [0, -1e4], ub=[None, 1], outputs=[0])
    assert verdict(problem, answer(problem, [1e-5, 1])) is Verdict.PASS
    assert verdict(problem, answer(problem, [1e-2, 1])) is Verdict.INACCURATE


def test_a_binary_row_must_sit_at_a_bound():
    problem = MIQP([[1]], [0], [[1]], lower=[-1], upper=[2], binary_rows=[0])
    verdicts = [verdict(problem, answer(problem, [x])) for x in (-1, 0, 2)]
    assert verdicts == [Verdict.PASS, Verdict.FRACTIONAL, Verdict.SUBOPTIMAL]


@pytest.mark.parametrize(
    ("changes", "expected"),
    [
        ({"control": np.array([1.5])}, Verdict.INCONSISTENT),
        ({"control": None}, Verdict.INCONSISTENT),
        ({"control": np.array([math.nan])}, Verdict.NOT_FINITE),
        ({"objective": 0.31}, Verdict.INCONSISTENT),
        ({"objective": math.nan}, Verdict.NOT_FINITE),
        ({"x": None}, Verdict.INCONSISTENT),
        ({"x": np.ones(3)}, Verdict.INCONSISTENT),
        ({"bound": 0.31}, Verdict.INVALID_BOUND),
        ({"bound": math.nan}, Verdict.NOT_FINITE),
        ({"status": Status.NUMERICAL}, Verdict.UNSOLVED),
        ({"status": Status.NODE_LIMIT}, Verdict.UNSOLVED),
        ({"status": Status.WITHIN_GAP}, Verdict.UNSOLVED),
        ({"status": Status.INFEASIBLE}, Verdict.INCONSISTENT),
    ],
)
def test_the_rest_of_an_answer_must_match_its_solution(changes, expected):
    problem = gap_problem()
    assert verdict(problem, dataclasses.replace(answer(problem, [1, 1]), **changes)) is expected


def test_infeasible_passes_only_where_it_is_true():
    narrow = MIQP([[1]], [1], [[1], [1]], lower=[None, 1e-4], upper=[0, None])
    assert verdict(narrow, INFEASIBLE) is Verdict.PASS
    assert verdict(narrow, answer(narrow, [5e-5])) is Verdict.VIOLATION
    assert verdict(gap_problem(), INFEASIBLE) is Verdict.WRONG_STATUS


def test_stopped_answers_need_feasibility_a_valid_bound_and_the_budget():
    problem = gap_problem()  # the optimum costs 0.3, and the other side 0.7

    def stopped(x, bound, cycles=900):
        given = answer(problem, x, status=Status.DEADLINE, bound=bound, cycles=cycles)
        return verdict(problem, given, cycles=1000)

    assert stopped([-1, 0], bound=0.1) is Verdict.PASS
    assert stopped([-1, 0], bound=0.5) is Verdict.INVALID_BOUND
    assert stopped([0, 0], bound=0.1) is Verdict.VIOLATION
    assert stopped([-1, 0], bound=0.1, cycles=1001) is Verdict.OVERRUN
    for bound, expected in ((0.3, Verdict.PASS), (math.inf, Verdict.INVALID_BOUND)):
        empty = Answer(status=Status.DEADLINE_NO_SOLUTION, bound=bound)
        assert verdict(problem, empty, cycles=1000) is expected


@pytest.mark.parametrize(
    ("limits", "expected"),
    [
        ({"abs_gap": 0.41}, Verdict.PASS),
        ({"abs_gap": 0.39}, Verdict.SUBOPTIMAL),
        ({"rel_gap": 0.6}, Verdict.PASS),
        ({"rel_gap": 0.5}, Verdict.SUBOPTIMAL),
    ],
)
def test_a_gap_is_compared_with_the_true_optimum(limits, expected):
    problem = gap_problem()
    given = answer(problem, [-1, 0], status=Status.WITHIN_GAP)
    assert verdict(problem, given, **limits) is expected


@pytest.mark.parametrize(
    ("theta", "solved", "expected"),
    [
        (0.7 * (1 - 2e-6), False, Verdict.BORDERLINE),
        (0.7 * (1 + 2e-6), True, Verdict.BORDERLINE),
        (0.7 * (1 - 1e-4), False, Verdict.WRONG_STATUS),
        (0.7 * (1 + 1e-4), True, Verdict.VIOLATION),
        (0.7 * (1 - 2e-6), True, Verdict.PASS),
        (0.7 * (1 + 2e-6), False, Verdict.PASS),
    ],
)
def test_borderline_means_within_rounding_of_the_boundary(theta, solved, expected):
    problem = MIQP([[1]], [0], [[1]], lower=[0], ub=[0.7], B=[[-1]], outputs=[0])  # x >= theta
    given = answer(problem, [min(theta, 0.7)], [theta]) if solved else INFEASIBLE
    assert verdict(problem, given, [theta]) is expected


def test_a_set_with_no_interior_does_not_excuse_a_lost_solution():
    pair = MIQP([[1]], [0], [[1], [1]], lower=[0, None], upper=[None, 0], B=[[-1], [-1]])
    assert verdict(pair, INFEASIBLE, [0.3]) is Verdict.WRONG_STATUS
    thin = MIQP([[1]], [0], [[0]], lower=[0.25], upper=[0.25], B=[[1]])
    assert verdict(thin, INFEASIBLE, [0.25]) is Verdict.WRONG_STATUS


@pytest.mark.parametrize("first", [None, Optimum(), Optimum(np.array([-1.0, 0.0]), 0.7)])
def test_scip_overrules_a_first_reference_that_fails_or_errs(first, monkeypatch):
    problem = gap_problem()
    judge = Judge(problem)
    monkeypatch.setattr(judge.reference, "solve", lambda theta: first)
    result = judge(np.zeros(0), answer(problem, [1, 1]), Limits())
    assert (result.verdict, result.second_opinion) == (Verdict.PASS, True)
    assert result.optimum.objective == pytest.approx(0.3)


def test_a_failed_reference_is_never_a_pass(monkeypatch):
    problem = gap_problem()
    judge = Judge(problem)
    monkeypatch.setattr(judge.reference, "solve", lambda theta: None)
    monkeypatch.setattr(judge_module, "second_opinion", lambda *arguments: None)
    for given in (answer(problem, [1, 1]), INFEASIBLE):
        assert judge(np.zeros(0), given, Limits()).verdict is Verdict.UNCHECKED


def test_large_parameters_excuse_their_rounding_and_no_more():
    # A saturated input with a gain of 10 on the difference of two temperatures in kelvin.
    problem = MIQP([[1]], [0], [[1]], upper=[1], lb=[0], ub=[2], F=[[10, -10]], outputs=[0])
    theta = [290.5, 293.25]
    verdicts = [verdict(problem, answer(problem, [1 + d], theta), theta) for d in (5e-4, 3e-3)]
    assert verdicts == [Verdict.PASS, Verdict.VIOLATION]


def test_a_cost_that_rounding_the_state_moves_as_far_is_borderline():
    # x >= 1e4 (theta - 0.7): the optimum moves by 0.07 for one part in 1e5 of theta.
    problem = MIQP([[1]], [0], [[1]], lower=[-7000], lb=0, ub=2, B=[[-1e4]])
    theta = [0.7001]
    verdicts = [verdict(problem, answer(problem, [x], theta), theta) for x in (1, 1.01, 1.2)]
    assert verdicts == [Verdict.PASS, Verdict.BORDERLINE, Verdict.SUBOPTIMAL]


@pytest.mark.parametrize(
    ("name", "status"), [("nodes", Status.NODE_LIMIT), ("iterations", Status.ITERATION_LIMIT)]
)
@pytest.mark.parametrize("finished", [False, True])
def test_one_more_than_a_limit_is_an_overrun(name, status, finished):
    problem = gap_problem()
    status = Status.OPTIMAL if finished else status
    for spent, expected in ((7, Verdict.PASS), (8, Verdict.OVERRUN)):
        given = answer(problem, [1, 1], status=status, **{name: spent})
        assert verdict(problem, given, **{name: 7}) is expected


def test_unbounded_passes_only_where_it_is_true():
    unbounded = Answer(status=Status.UNBOUNDED)
    falling = MIQP(np.diag([1.0, 0.0]), [0, -1], lb=0, outputs=[0])
    assert verdict(falling, unbounded) is Verdict.PASS
    assert verdict(falling, answer(falling, [0, 1e9])) is Verdict.WRONG_STATUS
    assert verdict(falling, INFEASIBLE) is Verdict.WRONG_STATUS
    assert verdict(falling.replace(ub=1e9), unbounded) is Verdict.WRONG_STATUS
    empty = falling.replace(A=[[1, 0]], lower=None, upper=[-1], B=None)
    assert verdict(empty, unbounded) is Verdict.WRONG_STATUS
    assert verdict(empty, INFEASIBLE) is Verdict.PASS


@pytest.mark.parametrize(
    ("x", "expected"),
    [
        ([1, 0, 0.5], Verdict.PASS),
        ([0, 1, 0.5], Verdict.PASS),
        ([0.3, 0.7, 0.5], Verdict.PASS),
        ([0.3, 0.701, 0.5], Verdict.SUBOPTIMAL),
        ([0.3, 0.699, 0.5], Verdict.VIOLATION),
        ([0.3, 0.7, 0.502], Verdict.INACCURATE),
    ],
)
def test_any_optimum_of_a_flat_cost_is_right_but_the_rest_must_be_accurate(x, expected):
    # Two sources at one price meet a demand, beside a control with a weak target.
    problem = MIQP(
        np.diag([0, 0, 0.01]), [1, 1, -0.005], [[1, 1, 0]], [1], lb=0, ub=1, outputs=[0, 1, 2]
    )
    assert verdict(problem, answer(problem, x)) is expected


def test_a_control_with_no_weight_is_no_tie_if_a_rule_binds_it_to_one_with_a_weight():
    H, f = np.diag([0, 0.01, 0]), [0, -0.005, 1]
    problem = MIQP(H, f, [[1, -1, 0], [0, 0, 1]], [0, 1], [0, None], lb=0, ub=2, outputs=[0])
    assert verdict(problem, answer(problem, [0.5, 0.5, 1])) is Verdict.PASS
    assert verdict(problem, answer(problem, [0.502, 0.502, 1])) is Verdict.INACCURATE


def test_a_steep_price_on_an_idle_slack_hides_no_other_cost():
    problem = MIQP(np.zeros((2, 2)), [-1, 1e6], [[1, -1]], upper=[1], lb=0, ub=2)
    assert verdict(problem, answer(problem, [1, 0])) is Verdict.PASS
    assert verdict(problem, answer(problem, [0.999, 0])) is Verdict.SUBOPTIMAL


def test_loose_bounds_do_not_loosen_the_checks():
    problem = gap_problem().replace(lb=-1e9, ub=1e9)
    assert verdict(problem, answer(problem, [0.9999, 1])) is Verdict.VIOLATION
    assert verdict(problem, answer(problem, [1.0001, 1])) is Verdict.SUBOPTIMAL


def test_an_optimum_of_zero_among_large_terms_passes_in_double_precision():
    root, x = np.array([[3.1, -5.7], [0.3, 9.1]]), np.array([1.7, -0.9])
    H = root.T @ root
    problem = MIQP(H, -H @ x, constant=x @ H @ x / 2, lb=-5, ub=5)
    judge = Judge(problem, "float64")
    for error, expected in ((1e-15, Verdict.PASS), (1e-5, Verdict.SUBOPTIMAL)):
        given = answer(problem, x + error, objective=0.0, bound=0.0)
        assert judge(np.zeros(0), given, Limits()).verdict is expected


def test_a_stated_objective_may_carry_the_rounding_of_its_terms_and_no_more():
    # (x^2 + 100 (a - b)^2) / 2 at a = b = 10: zero, as a sum of terms of 1e4.
    problem = MIQP([[1]], [0], lb=-1, ub=1, G=[[100, -100], [-100, 100]])
    given = [answer(problem, [0], [10, 10], objective=stated) for stated in (1e-3, 0.1)]
    verdicts = [verdict(problem, each, [10, 10]) for each in given]
    assert verdicts == [Verdict.PASS, Verdict.INCONSISTENT]


@pytest.mark.parametrize("precision", ["float32", "float64"])
def test_rows_that_agree_to_nine_digits_are_named_and_either_reading_is_right(precision):
    problem = MIQP(np.eye(2), [0, 0], [[1, 1], [1, 1 + 2e-10]], [2, None], [2, 2])
    judge = Judge(problem, precision)
    as_one, as_two, neither = (
        judge(np.zeros(0), answer(problem, x), Limits())
        for x in ([1, 1], [2 + 1e-7, -1e-7], [3, -1])
    )
    for result in (as_one, as_two):
        assert result.verdict is Verdict.BORDERLINE
        assert result.reason.startswith("row 0 and row 1 are parallel to 9 digits")
    assert neither.verdict is Verdict.SUBOPTIMAL


def test_an_answer_that_beats_both_references_is_not_excused(monkeypatch):
    problem, worse = gap_problem(), Optimum(np.array([-1.0, 0.0]), 0.7)
    judge = Judge(problem)
    monkeypatch.setattr(judge.reference, "solve", lambda theta: worse)
    monkeypatch.setattr(judge_module, "second_opinion", lambda *arguments: worse)
    assert judge(np.zeros(0), answer(problem, [1, 1]), Limits()).verdict is Verdict.UNCHECKED


def test_a_spot_check_catches_a_fault_that_the_target_and_the_reference_share(monkeypatch):
    problem = gap_problem().replace(F=[[-1], [0]], B=None, G=None, g=None)
    wrong = np.array([-1.0, 0.0])
    monkeypatch.setattr(judge_module, "SPOT_CHECK_EVERY", 8)

    def caught(states):
        judge = Judge(problem)
        monkeypatch.setattr(
            judge.reference, "solve", lambda theta: Optimum(wrong, problem.objective(wrong, theta))
        )
        results = {t[0]: judge(t, answer(problem, wrong, t), Limits()).verdict for t in states}
        assert set(results.values()) == {Verdict.PASS, Verdict.SUBOPTIMAL}
        return {state for state, verdict in results.items() if not verdict.ok}

    states = np.linspace(0.1, 0.5, 32)[:, None]
    found = caught(states)
    assert 1 <= len(found) <= 12
    assert caught(states[::-1]) == found


def test_failures_are_in_the_users_words():
    origin = Origin(
        rows=(Label("power <= limit", 3, "kW"),),
        variables=(Label("power", 0, "kW"), Label("spare", 2, "m")),
        horizon=40,
    )
    problem = MIQP(np.eye(2), [-0.5, -1e4], [[1, 0]], upper=[2], lb=-4, ub=4, outputs=[0])
    judge = Judge(with_origin(problem, origin))

    def reason(given):
        return judge(np.zeros(0), given, Limits()).reason

    assert reason(answer(problem, [3, 4])).startswith(
        '"power <= limit" at step 3 is broken by 1 kW'
    )
    assert reason(answer(problem, [0, 6])).startswith(
        "spare at step 2 is above its limit of 4 m by 2 m"
    )
    assert (
        reason(answer(problem, [0.55, 4]))
        == "the control power is 0.05 kW from the optimal one, 0.5 kW"
    )
    assert reason(Answer(status=Status.NUMERICAL)).endswith("try a shorter horizon than 40")
    plain = Judge(gap_problem())(np.zeros(0), Answer(status=Status.NUMERICAL), Limits())
    assert "horizon" not in plain.reason


def test_rounding_of_the_state_does_not_excuse_binaries_that_are_worse_on_both_sides():
    # Every cost moves by 0.007 for one part in 1e5 of theta, and the left side is 0.002 worse.
    problem = gap_problem(pull=0.001).replace(g=[1000], constant=-700, F=None, B=None, G=None)
    assert verdict(problem, answer(problem, [-1, 0], [0.7]), [0.7]) is Verdict.SUBOPTIMAL


def test_a_cost_that_is_excused_does_not_excuse_the_control():
    problem = MIQP([[1]], [-0.5], lb=0, ub=1, g=[1000], constant=-700, outputs=[0])
    assert verdict(problem, answer(problem, [0.52], [0.7]), [0.7]) is Verdict.INACCURATE


@pytest.mark.parametrize(
    ("least", "expected"), [(0, Verdict.BORDERLINE), (0.55, Verdict.INACCURATE)]
)
def test_a_binary_that_flips_to_no_effect_does_not_hide_a_steep_control(least, expected):
    """u <= 0.5 + 1e4 (theta - 0.75). Only b = 1 allows a larger theta, and it needs u >= least."""
    A, B = [[1, 0], [0, -1], [0, 0], [-1, least]], [[-1e4], [1], [-1], [0]]
    problem = MIQP(
        np.diag([1, 0]),
        [-1, 0],
        A,
        upper=[-7499.5, 0.75, -0.75, 0],
        B=B,
        lb=0,
        ub=1,
        binary=[1],
        outputs=[0],
    )
    assert verdict(problem, answer(problem, [0.52, 0], [0.75]), [0.75]) is expected


@pytest.mark.parametrize(
    ("x", "expected"),
    [
        ([0, 1.5e-5], Verdict.PASS),
        ([0, 1e-4], Verdict.SUBOPTIMAL),
        ([1e-3, 1e-3], Verdict.SUBOPTIMAL),
    ],
)
def test_the_variable_of_an_abs_may_carry_the_rounding_of_its_row_and_no_more(x, expected):
    rows = [[1, 1], [-1, 1]]
    problem = MIQP(np.diag([1e-3, 0]), [0, 1], rows, lower=0, lb=[-1, None], ub=[1, None])
    problem = problem.replace(outputs=[0])
    assert verdict(problem, answer(problem, x)) is expected


def test_a_problem_with_no_cost_may_state_a_rounding_error_for_it():
    problem = MIQP(np.zeros((2, 2)), [0, 0], [[1, 1]], [1], lb=0, ub=1)
    given = [answer(problem, [1, 0], objective=cost, bound=cost) for cost in (1e-9, 1e-3)]
    assert [verdict(problem, each).ok for each in given] == [True, False]


def test_a_limit_that_is_rounding_noise_does_not_set_a_variables_size():
    problem = MIQP(np.eye(3), [0, 0, -9], [[1, -1, 0], [0, 0, 1]], [1e-16, None], [1e-16, 4])
    assert verdict(problem, answer(problem, [3e-14, 0, 4])) is Verdict.PASS
    assert verdict(problem, answer(problem, [1e-2, 0, 4])) is Verdict.VIOLATION


def test_parallel_rows_that_leave_the_optimum_alone_excuse_nothing():
    problem = MIQP(np.eye(2), [-3, 0], [[1, 1], [1, 1 + 4e-12]], [2, None], [2, 2], outputs=[0])
    assert verdict(problem, answer(problem, [2.5, -0.5])) is Verdict.PASS
    assert verdict(problem, answer(problem, [2.52, -0.52])) is Verdict.SUBOPTIMAL


def test_the_first_opinion_stands_if_only_scip_fails(monkeypatch):
    problem = gap_problem()
    monkeypatch.setattr(judge_module, "second_opinion", lambda *arguments: None)
    assert verdict(problem, answer(problem, [-1, 0])) is Verdict.SUBOPTIMAL


@pytest.mark.parametrize(
    ("price", "outputs", "expected"),
    [
        (3e-7, [0], Verdict.BORDERLINE),
        (3e-6, [0], Verdict.SUBOPTIMAL),
        (3e-7, [0, 2], Verdict.SUBOPTIMAL),
    ],
)
def test_binaries_that_float32_cannot_tell_apart_are_borderline_if_the_control_is_right(
    price, outputs, expected
):
    problem = MIQP(np.diag([1, 1, 0]), [0, 0, price], lb=0, ub=1, binary=[2], outputs=outputs)
    assert verdict(problem, answer(problem, [0, 0, 1])) is expected


def test_a_dearer_point_of_a_flat_cost_is_no_tie_however_wide_the_ranges():
    """The cost is |x - 1| through t, whose range hides the difference of 0.02."""
    problem = MIQP(
        np.zeros((2, 2)),
        [0, 1],
        [[1, -1], [-1, -1]],
        upper=[1, -1],
        lb=0,
        ub=[0.5, 1e6],
        outputs=[0],
    )
    boxed = with_origin(problem, Origin(box=np.zeros((0, 2)), horizon=1))
    result = Judge(boxed, "float32")(np.zeros(0), answer(boxed, [0.48, 0.52]), Limits())
    assert result.verdict is not Verdict.PASS and not result.tie
    assert result.optimum.x[0] == pytest.approx(0.5)


@pytest.mark.parametrize(
    ("name", "state"),
    [
        ("cartpole", [-0.313969770, -0.0141935259, -0.441719027, 0.0502563865]),
        ("cartpole_two_walls", [0.4, -0.0941546932, -0.103940822, -0.114280641]),
    ],
)
def test_at_a_knife_edge_right_answers_do_not_fail_and_wrong_ones_do(name, state):
    """Within 1e-7 rad of these states, a plan is lost and the cost changes by a tenth or more."""
    problem = load_model(name).problem()
    solver, judge = Solver(compile_problem(problem)), Judge(problem)
    ulps = np.random.default_rng(0).normal(size=(8, 4)) * np.arange(8)[:, None] / 4
    for theta in np.float32(state * (1 + 1e-7 * ulps)).astype(float):
        assert judge(theta, solver.solve(theta), Limits()).verdict.ok
    elsewhere = solver.solve(theta + np.array([0, 1e-4, 0, 0]))
    assert elsewhere.x is not None and not judge(theta, elsewhere, Limits()).verdict.ok
