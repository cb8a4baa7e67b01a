"""Whole models in any units: no wrong answer and no false alarm, by an independent solver."""

import dataclasses

import numpy as np
import pytest

from bnbhil.solver import Solver
from support.model_trials import CONTROL, Trial
from support.random_models import UnitSystem, draw_design


@pytest.mark.parametrize("seed", range(15))
def test_answers_and_verdicts_agree_with_the_independent_solver(seed):
    outcomes = list(Trial(seed, "float32" if seed % 5 else "float64").outcomes(10))
    assert [outcome for outcome in outcomes if not outcome.fine] == []
    assert sum(outcome.kind == "pass" for outcome in outcomes) >= 8


def test_equal_solutions_with_unequal_rounding_leave_no_gap():
    trial = Trial(407)
    solver, states = trial.solver(), trial.states(100)
    assert {solver.solve(state).status for state in states} <= {"optimal", "infeasible"}


def test_a_wrong_answer_is_seen_by_the_independent_solver_and_by_the_verdict(monkeypatch):
    solve = Solver.solve

    def stale(solver, theta):
        answers.append(solve(solver, theta))
        return dataclasses.replace(answers[0])

    answers = []
    monkeypatch.setattr(Solver, "solve", stale)
    first, *rest = Trial(2).outcomes(4)
    assert first.fine
    assert all(outcome.kind.startswith("wrong answer (") for outcome in rest)


@pytest.mark.parametrize("seed", range(20, 26))
def test_other_units_give_the_same_controls_for_about_the_same_work(seed):
    design = draw_design(seed)
    trials = [Trial(seed, units=UnitSystem(design, s, offsets=False)) for s in (None, seed)]
    plain, other = ([*map(trial.solver().solve, trial.states(20))] for trial in trials)
    names, plans = trials[0].model.input_names, trials[0].plans()
    for state, first, second in zip(trials[0].states(20), plain, other, strict=True):
        assert first.status is second.status
        if first.control is None:
            continue
        control = trials[1].natural(names, second.control)
        if np.abs(control - first.control).max() > CONTROL:  # then the two must tie
            tied = plans.best(state, first=control, within=CONTROL)[0]
            assert tied == pytest.approx(plans.best(state)[0], rel=1e-5, abs=1e-6)
    work = [sum(answer.work for answer in answers) for answers in (plain, other)]
    assert 0.8 < work[1] / work[0] < 1.25
