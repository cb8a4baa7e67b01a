"""The engine against the emulator, which shares only the cycle model's rules with it."""

import os
import subprocess
import sys

import numpy as np
import pytest

from bnbhil.certifier import engine, work
from bnbhil.certifier.snapshot import take_snapshot
from bnbhil.certifier.space import Space
from bnbhil.compiler import compile_problem
from bnbhil.harness.states import Box
from bnbhil.link import Client
from bnbhil.model import load_model
from bnbhil.problem import Limits
from bnbhil.targets.emu import EmuTarget
from bnbhil.toolchain.firmware import build_firmware


def explore_around(name, count, reach, limits):
    """Real solves at random states, each with what the engine finds in a small box around it."""
    model = load_model(name)
    image, box = compile_problem(model.problem()).data, Box(model)
    firmware = build_firmware(image)
    snapshot = take_snapshot(firmware, image, len(box.low), limits)
    with EmuTarget(firmware) as target:
        client = Client(target)
        client.connect()
        client.load(image)
        for state in box.draw(np.random.default_rng(1), count).astype(np.float32).astype(float):
            radius = reach * box.width * (box.continuous & (np.cumsum(box.continuous) <= 3))
            space = Space(model.parameter_names, state - radius, state + radius, {})
            answer, probes = client.solve(state, limits), np.zeros(1, work.PROBE)
            probes["x"][0, : len(space.axes)] = space.locate(state[None])[1]
            probes["nodes"], probes["iterations"] = answer.nodes, answer.iterations
            order = work.Order(space.cells(1)[0], probes, 0, 10**9)
            findings = work.explore(work.Subject(snapshot, space, firmware.build_id), order)
            yield answer, engine.CResult.from_buffer_copy(findings.result), findings.probes[0]


@pytest.mark.parametrize(
    ("name", "limits"),
    [("thrusters", Limits()), ("pumping", Limits()), ("cartpole", Limits(iterations=9))],
)
def test_a_single_state_gets_its_own_counts_and_a_near_bound(name, limits):
    for answer, result, _ in explore_around(name, 5, 0, limits):
        assert (result.regions, result.undecided) == (1, 0)
        assert (result.nodes, result.iterations) == (answer.nodes, answer.iterations)
        assert answer.cycles <= result.cycles <= 1.3 * answer.cycles


def test_a_state_lies_in_a_region_that_bounds_it():
    found = list(explore_around("converter", 12, 0.01, Limits()))
    decided = [(answer, probe) for answer, _, probe in found if not probe["undecided"]]
    assert len(decided) >= 10 and max(result.regions for _, result, _ in found) > 3
    assert all(probe["matched"] and answer.cycles <= probe["cycles"] for answer, probe in decided)


def explore_at_the_wall(phi, x_dot, phi_dot, x=(-0.5, -0.434), patience=0, **options):
    model = load_model("cartpole", {"horizon": 3})
    image = compile_problem(model.problem()).data
    snapshot = take_snapshot(build_firmware(image), image, 4, Limits())
    space = Space(model.parameter_names, *np.array([x, phi, x_dot, phi_dot]).T, {})
    order = work.Order(space.cells(1)[0], np.zeros(0, work.PROBE), patience, 2 * 10**8, **options)
    return engine.CResult.from_buffer_copy(
        work.explore(work.Subject(snapshot, space), order).result
    )


def test_a_bound_that_is_narrowed_through_a_magnitude_leaves_few_regions():
    result = explore_at_the_wall((0.167, 0.22), (0.016, 0.269), (0.269, 0.516))
    assert result.ending == engine.DONE and result.undecided_volume < 0.01
    assert 0 < result.regions < 200


def test_the_zero_of_a_state_splits_a_region_once_and_not_for_each_row():
    result = explore_at_the_wall((0.2, 0.2), (-1, 1), (0.9, 0.9), x=(-0.45, -0.45), patience=24)
    assert not result.undecided and not result.unexplored and result.regions < 500


def test_only_paths_that_rest_on_rounding_are_given_up_for_their_length():
    box = (-0.051, 0.003), (-0.23, 0.016), (0.762, 1.0)
    whole, cut = (explore_at_the_wall(*box, plausible_cycles=most) for most in (np.inf, 20_000))
    assert 20_000 < cut.cycles < whole.cycles
    assert cut.undecided and cut.undecided_volume < 0.01 and cut.effort < whole.effort


@pytest.mark.skipif(sys.platform != "linux", reason="preloads GCC's runtime")
def test_the_engine_runs_clean_under_sanitizers():
    flags = ("-O0", "-fno-lto", "-fsanitize=address,undefined", "-fno-sanitize-recover=all")
    runtime = subprocess.check_output(["gcc", "-print-file-name=libasan.so"], text=True).strip()
    script = (
        "import sys, test_engine as t;"
        "t.engine._library = lambda: t.engine.load(sys.argv[1]);"
        "t.test_a_state_lies_in_a_region_that_bounds_it()"
    )
    done = subprocess.run(
        [sys.executable, "-c", script, engine.build(flags=flags)],
        cwd=os.path.dirname(__file__),
        env=os.environ | {"LD_PRELOAD": runtime, "ASAN_OPTIONS": "detect_leaks=0"},
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stderr[-3000:]
