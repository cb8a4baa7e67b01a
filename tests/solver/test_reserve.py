"""The deadline's reserve, against the longest stretch on the emulated Cortex-M4."""

from functools import cache
from pathlib import Path

import numpy as np
import pytest

from bnbhil.compiler import compile_problem
from bnbhil.emulator import Program
from bnbhil.harness.edges import Edges
from bnbhil.harness.states import Box
from bnbhil.model import load_model
from bnbhil.model.loading import built_in_models
from bnbhil.solver import Solver
from bnbhil.toolchain.cache import cached
from bnbhil.toolchain.firmware import COMPILE_FLAGS, compiler_version
from bnbhil.toolchain.sources import SOLVER
from support import stretched_miqps as miqps
from support.thumb import link

DRIVER = Path(__file__).with_name("stretches.c")

# What takes most of the time, and a problem in which it does.
STRETCHED = {
    "forming: parameters": (miqps.shifts, 1, 256, 0),
    "forming: rows": (miqps.shifts, 200, 3, 0),
    "forming: rows by parameters": (miqps.shifts, 30, 100),
    "forming: squares": (miqps.squares, 50),
    "forming: few squares": (miqps.squares, 15),
    "forming: prices": (miqps.prices, 8, 200),
    "scanning: rows": (miqps.violated, 200, 4),
    "scanning: entries": (miqps.violated, 150, 32),
    "scanning: within rounding": (miqps.grazing, 100, 24),
    "scanning: kinks": (miqps.kinks, 80, 24),
    "scanning: downhill": (miqps.flat, 300, 72),
    "rounding: switches": (miqps.switches, 100),
    "rounding: implications": (miqps.implications, 10, 10),
    "rounding: entries": (miqps.switched_rows, 90, 80, 32, 1),
    "propagating: sums": (miqps.sums, 150, 2, 24),
    "propagating: terms": (miqps.forcing_sums, 20, 30),
    "propagating: entries": (miqps.switched_rows, 20, 160, 24, 2),
    "checking": (miqps.checked, 16, 100),
    "the return": (miqps.squares, 1),
    "outputs": (miqps.outputs, 100, 4, 0),
    "outputs: parameters": (miqps.outputs, 50, 4, 63),
    "outputs: dimension": (miqps.outputs, 300, 24, 0),
    "outputs: kinks": (miqps.pieces, 20, 2),
    "outputs: entries of kinks": (miqps.pieces, 20, 24),
    "outputs: levels": (miqps.levels, 100),
}


@cache
def stopwatch(level):
    """The solver with stretches.c, and room for the parameters and the outputs."""
    flags = [*COMPILE_FLAGS, level, f"-I{SOLVER}", *sorted(SOLVER.glob("*.c"))]
    flags += ["--specs=nano.specs", "-lc"]
    inputs = [DRIVER, *sorted(SOLVER.glob("*.h")), *flags, compiler_version()]
    folder = cached("stretches", inputs, lambda at: link(at, DRIVER.read_text(), *flags))
    program = Program(folder / "program.elf")
    return program, program.place(2048), program.place(2048)


def fraction_used(image, thetas, iterations=40):
    """The longest stretch of either build over the reserve. Every other solve dives."""
    longest = 0
    for level in ("-Os", "-O2"):
        program, parameters, outputs = stopwatch(level)
        program.write("image", image.data)
        reserve = program.call("create", len(image.data)).result
        assert reserve == Solver(image).reserve_cycles
        for i, theta in enumerate(thetas):
            program.write(parameters, theta.astype("<f4").tobytes())
            timing = program.call("longest_stretch", parameters, outputs, iterations, i % 2)
            longest = max(longest, timing.result)
    return longest / reserve


@cache
def built_in(name, count):
    """Of random and of edge states, those with the most work, which have the longest stretches."""
    model = load_model(name)
    box, random = Box(model), np.random.default_rng(0)
    solver = Solver(compile_problem(model.problem()))
    samples = (it.draw(random, 20 * count) for it in (box, Edges(model, box)))
    slowest = [states[np.argsort(solver.solve_many(states).work)[-count:]] for states in samples]
    return model.problem(), np.vstack(slowest)


@pytest.mark.parametrize("kind", STRETCHED)
def test_the_reserve_covers_each_kind_of_stretch_and_half_of_it_would_not(kind):
    make, *sizes = STRETCHED[kind]
    rng = np.random.default_rng(0)
    problem = make(rng, *sizes)
    assert 0.5 < fraction_used(compile_problem(problem), rng.normal(size=(2, problem.p))) < 1


@pytest.mark.parametrize("version", [1, 2])
def test_the_reserve_covers_a_removal_from_a_full_working_set(version):
    problems = [miqps.crowded(np.random.default_rng(seed), 24) for seed in range(4)]
    images = [compile_problem(problem, format=version) for problem in problems]
    assert 0.5 < max(fraction_used(image, np.zeros((1, 0)), 200) for image in images) < 1


def test_the_reserve_covers_the_offset_of_format_1():
    rng = np.random.default_rng(0)
    image = compile_problem(miqps.squares(rng, 50), format=1)
    assert 0.5 < fraction_used(image, rng.normal(size=(1, 50))) < 1


@pytest.mark.parametrize("name", built_in_models())
def test_the_reserve_covers_a_built_in_model_without_much_waste(name):
    problem, states = built_in(name, 8)
    used = fraction_used(compile_problem(problem), states, 150)
    print(f" {name} uses {used:.0%} of its reserve")
    assert 1 / 3 < used < 1
