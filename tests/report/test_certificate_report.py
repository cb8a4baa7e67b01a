"""A certificate's reports claim what it has proven, and no more."""

import io

import pytest
from rich.console import Console

from bnbhil import Comparison
from bnbhil.record.budgets import check_budgets
from bnbhil.report import print_summary, write_reports
from support.records import CYCLES_PER_MS, make_record

PLACE = {"low": [0, -1], "high": [0.5, -1], "state": [0.25, -1], "cycles": 6 * CYCLES_PER_MS}
GAPS = {"complete": False, "proven": 0.999_99, "undecided": 0.000_010_01}


def certified(budget=None, timing="modelled", times_ms=(6, 2), **changes):
    certificate = {
        "complete": True,
        "cycles": round(7.001 * CYCLES_PER_MS),
        "nodes": 9,
        "iterations": 40,
        "regions": 1234,
        "proven": 1.0,
        "witness": [0.25, -1],
        "witness_cycles": 6 * CYCLES_PER_MS,
        "slowest_places": [PLACE | {"bound": 7 * CYCLES_PER_MS}],
        "sampled": 1000,
        "infeasible": 0.25,
        "percentiles": [(1 + k // 20) * CYCLES_PER_MS for k in range(101)],
        "map": {"across": 0, "up": 1, "through": [0, 0], "cycles": [[0, 9000], [5000, 7000]]},
    }
    record = make_record(
        times_ms,
        kind="certify",
        timing=timing,
        certificate=certificate | changes,
        budgets={"time_ms": budget},
    )
    record.model.low, record.model.high = [-1, -1], [1, 1]
    return record


def printed(record):
    console = Console(file=io.StringIO(), width=200)
    print_summary(record, console)
    return console.file.getvalue()


@pytest.mark.parametrize(
    ("record", "outcomes", "words"),
    [
        (certified(8), [True], "Every state is in time"),
        (certified(8, "none"), [True], "Every state is in time"),
        (certified(7), [False], "not proven: no state is known to miss it"),
        (certified(5), [False], "missed: the state [0.25, -1.0] takes 6 ms modelled"),
        (certified(8, **GAPS), [False], "not proven for every state"),
        (certified(8, "measured", [9]), [True, False], "9 ms measured, over its budget"),
    ],
)
def test_a_time_budget_passes_only_if_it_is_proven_for_every_state(record, outcomes, words):
    gates = check_budgets(record)
    assert [gate.ok for gate in gates] == outcomes
    assert words in gates[-1].message


def test_a_complete_certificate_rounds_its_bound_up():
    assert printed(certified(8)).splitlines()[-1] == (
        "PASS Every state is in time for the budget of 8 ms. Every state of the box takes at most "
        "7.01 ms modelled, 9 nodes and 40 iterations; the slowest found takes 6 ms."
    )


def test_a_bound_beyond_the_period_is_said_not_to_prove_it():
    record = certified()
    record.model.dt = 0.007
    assert "The bound does not prove the sampling period of 7 ms." in printed(record)


def test_a_bound_that_just_misses_its_budget_is_not_rounded_into_it():
    gate = check_budgets(certified(7, cycles=7 * CYCLES_PER_MS + 1))[0]
    assert not gate.ok and "at most 7.001 ms" in gate.message


def test_a_gap_is_never_rounded_away(tmp_path):
    record = certified(undecided_places=[PLACE], **GAPS)
    html = write_reports(record, tmp_path)[-1].read_text()
    for text in (printed(record), html):
        assert "PASS, NOT COMPLETE" in text and "Every state" not in text
        assert "At least 99.9% of the box" in text and "Up to 0.00101% is undecided" in text
        assert "level 0 to 0.5, flow -1" in text and "25% of the box" in text
    assert html.count("<svg") == 2 and "not proven</span>" in html


def test_a_box_that_is_all_infeasible_does_not_just_pass():
    assert "No state that was sampled is feasible." in printed(certified(8, infeasible=1.0))


def test_the_places_that_miss_a_budget_are_marked():
    assert "over the budget" in printed(certified(5))
    assert "not proven in time" in printed(certified(6.5))


def test_a_higher_bound_is_a_regression():
    assert not Comparison(certified(), certified(cycles=8 * CYCLES_PER_MS)).passed
