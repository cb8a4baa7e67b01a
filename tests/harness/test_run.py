"""The closed loop, its deadlines, and what is kept when it ends early."""

import dataclasses
import zlib

import numpy as np
import pytest

import bnbhil
from bnbhil import Budgets, InputError, Limits, TargetError, Verdict
from bnbhil.compiler import compile_problem
from bnbhil.report.results import answered
from bnbhil.report.view import View
from support.campaigns import heater, tamper, wrong_control

pytestmark = pytest.mark.usefixtures("no_plots")


def test_the_plant_follows_the_controls_of_the_target(native):
    record = native.run(heater())
    assert record.passed
    levels = [step.state[0] for step in record.steps] + record.final_state
    moved = [0.8 * step.state[0] + sum(step.control) for step in record.steps]
    assert levels == pytest.approx([-3.3, *moved])
    assert all(step.bound <= step.objective for step in record.steps)
    assert abs(levels[-1]) < 0.01
    assert (record.timing, record.footprint.flash_bytes) == ("none", 0)


def test_a_python_plant_replaces_the_model(native):
    record = native.run(heater(), steps=3, plant=lambda t, x, u: x + 1)
    assert [step.state[0] for step in record.steps] == pytest.approx([-3.3, -2.3, -1.3])


def test_an_infeasible_step_passes_and_gets_the_fallback(native):
    scenario = {"initial": {"level": 9}, "fallback": "zero"}
    record = native.run(heater(), scenario=scenario)
    first = record.steps[0]
    assert (first.status, first.control, first.applied) == ("infeasible", [], [0, 0])
    assert record.passed
    assert (record.summary.fallbacks, record.settings.fallback) == (2, "zero")
    strict = native.run(heater(), scenario=scenario | {"max_fallbacks": 1})
    assert not strict.passed
    assert "at most 1 fallbacks" in strict.failures[0]


def test_a_diverging_plant_fails_the_run(native):
    record = native.run(heater(), steps=50, plant=lambda t, x, u: 1e3 * x)
    assert record.failures == ["The plant diverged after 4 steps."]


def test_a_wrong_step_fails_the_run_and_is_saved_for_any_target(native, emu, monkeypatch, tmp_path):
    with monkeypatch.context() as patch:
        tamper(patch, lambda number, theta, answer: number == 2 and wrong_control(answer))
        record = native.run(heater(), output=tmp_path)
    assert not record.passed
    assert [step.index for step in record.steps if not step.passed] == [2]
    failed = record.steps[2]
    assert failed.verdict is Verdict.INCONSISTENT
    assert failed.case in record.failures[0]
    again = emu.replay(tmp_path / failed.case)
    assert again.passed
    assert again.steps[0].state == failed.state
    assert again.steps[0].control == pytest.approx(np.array(failed.control) - 0.25)
    assert "different" in again.notes[-1]


@pytest.mark.parametrize("error", [KeyboardInterrupt(), TargetError("the cable is out")])
def test_every_finished_step_survives_an_interruption(error, native, monkeypatch, tmp_path):
    whole = native.run(heater())

    def interrupt(number, theta, answer):
        if number == 5:
            raise error

    tamper(monkeypatch, interrupt)
    with pytest.raises(type(error)) as caught:
        native.run(heater(), output=tmp_path)
    stored = bnbhil.load_record(tmp_path)
    assert stored.steps == caught.value.record.steps == whole.steps[:5]
    assert not stored.passed
    assert stored.interrupted == (str(error) or "interrupted")


def test_the_step_at_which_the_plant_fails_is_kept(native):
    def plant(t, x, u):
        return x / (2 - t) if t < 2 else 1 / 0

    with pytest.raises(bnbhil.BnbhilError, match="ZeroDivisionError") as caught:
        native.run(heater(), plant=plant)
    assert len(caught.value.record.steps) == 3


def test_deadlines_are_kept_and_quality_rises_with_them(emu):
    states = [step.state for step in emu.run("cartpole", steps=4).steps]
    record = emu.sweep("cartpole", states=states, quality_ms=[50, 0.05])
    assert record.passed
    tight, ample = record.quality
    assert (tight.budget_cycles, tight.no_solution, tight.overruns) == (4200, 4, 0)
    assert 0 < tight.worst_cycles <= 4200
    assert (ample.budget_cycles, ample.optimal, ample.feasible) == (4_200_000, 4, 4)
    assert ample.worst_cycles > tight.budget_cycles


def test_a_loop_runs_once_more_for_each_deadline(emu):
    record = emu.run(heater(), deadline_ms=20, quality_ms=[10, 20])
    assert [(point.budget_cycles, point.solves) for point in record.quality] == [
        (840_000, 8),
        (1_680_000, 8),
    ]
    assert {step.budget_cycles for step in record.steps} == {1_680_000}
    assert len(record.steps) == 8


def test_a_deadline_within_the_reserve_is_explained(emu):
    short, enough = (emu.run("cartpole", steps=2, deadline_ms=ms) for ms in (0.05, 5))
    assert ["reserve" in " ".join(record.notes) for record in (short, enough)] == [True, False]
    assert "2 used the fallback" in answered(View(short))


def test_stopped_solves_pass_when_a_limit_was_asked_for(native):
    record = native.run("cartpole", steps=3, limits=Limits(iterations=2))
    assert record.passed
    assert set(record.summary.statuses) == {"iteration_limit_no_solution"}


def test_budgets_fail_a_run_or_are_noted_as_unchecked(emu, native):
    budgets = Budgets(time_ms=1e-3)
    timed = emu.run(heater(**{"budgets.stack_bytes": 8}), budgets=budgets)
    assert (timed.passed, timed.summary.failed, len(timed.failures)) == (False, 0, 2)
    untimed = native.run(heater(), budgets=budgets)
    assert untimed.passed
    assert "not checked" in untimed.notes[-1]


def test_time_is_refused_where_there_is_no_counter(native):
    with pytest.raises(InputError, match="no cycle counter"):
        native.run(heater(), deadline_ms=5)
    with pytest.raises(InputError, match="delay"):
        native.run(heater(), scenario={"delay": True})


def test_a_change_of_firmware_ends_the_record(monkeypatch):
    with bnbhil.Bench("emu") as bench:

        def reflash(number, theta, answer):
            if number == 3:
                hello = dataclasses.replace(bench.hello, build="another")
                monkeypatch.setattr(type(bench.client), "hello", hello)

        tamper(monkeypatch, reflash)
        with pytest.raises(TargetError, match=r"changed in mid-run.* to build another") as caught:
            bench.run(heater())
        assert len(caught.value.record.steps) == 3
        assert bench.run(heater()).provenance.firmware_build == "another"


def test_late_solves_are_counted_and_fail_nothing(emu):
    times = sorted(step.cycles for step in emu.run(heater()).steps)
    record = emu.run(heater(dt=(times[-1] - 0.5) / 84e6))
    assert (record.passed, record.summary.late) == (True, times.count(times[-1]))


def test_an_older_firmware_gets_the_image_format_that_it_reads(native, monkeypatch):
    today = native.run(heater())
    older = dataclasses.replace(native.hello, image_format=1)
    monkeypatch.setattr(type(native.client), "hello", older)
    record = native.run(heater())
    image = compile_problem(heater().problem(), format=1).data
    assert record.passed and record.provenance.problem_hash == f"{zlib.crc32(image):08x}"
    assert record.provenance.problem_hash != today.provenance.problem_hash
