"""Exported libraries, compiled and run: on the host, and on the emulated Cortex-M4."""

import ctypes
import re
import struct
import subprocess
from pathlib import Path

import numpy as np
import pytest

from bnbhil import Limits, Simulation, Status, export_library, load_model
from bnbhil.compiler import compile_problem
from bnbhil.emulator import Program
from bnbhil.library.size import measure_library
from bnbhil.link import Client
from bnbhil.solver import Solver
from bnbhil.targets import open_target
from bnbhil.toolchain.elf import read_elf
from bnbhil.toolchain.firmware import CPU_FLAGS

WARNINGS = ["-Wall", "-Wextra", "-Wpedantic", "-Wconversion", "-Wdouble-promotion", "-Werror"]
CARTPOLE = load_model("cartpole")
INPUTS, RESULT = struct.Struct("<ff??xx"), struct.Struct("<B?xxffII")

TWO_CONTROLLERS = """
#include "converter.h"
#include "ctl.h"

int main() {
    ctl_parameters state = {};
    state.x_dot = -1;
    ctl_inputs inputs = {};
    const ctl_result result = ctl_step(&state, nullptr, &inputs);
    const bool right = result.status == CTL_OPTIMAL && inputs.force > 0.99f && !inputs.touching;
    static_assert(CTL_BAD_PARAMETER == 10 && CTL_BAD_BUILD == 11, "programs hold these numbers");
    return !right || ctl_self_test() != 0 || converter_self_test() != 0;
}
"""
PROJECT = """
cmake_minimum_required(VERSION 3.13)
project(app C CXX)
add_subdirectory("{ctl}" ctl)
add_subdirectory(converter)
add_executable(app main.cpp)
target_link_libraries(app PRIVATE ctl converter)
"""


def some_states():
    """The start of the scenario, which meets the wall, rest against that, and random ones."""
    solver, loop, states = Solver(compile_problem(CARTPOLE.problem())), Simulation(CARTPOLE), []
    for _ in range(10):
        states.append(loop.parameters())
        loop.advance(solver.solve(states[-1]).control)
    scattered = np.random.default_rng(0).uniform(*CARTPOLE.parameter_box(), size=(30, 4))
    return np.vstack([states, [-0.5, 0, 0, 0], scattered]).astype("<f4")


STATES = some_states()


def run(*command, cwd=None):
    done = subprocess.run(list(map(str, command)), cwd=cwd, capture_output=True, text=True)
    assert done.returncode == 0 and "warning" not in done.stderr, done.stdout + done.stderr
    return done.stdout


def sources(folder):
    return [f"-I{folder / 'include'}", *sorted((folder / "src").glob("*.c"))]


def arm_program(library, folder, *flags):
    """With the compiler's defaults, which fuse multiplications and additions, unless told."""
    memory = "-Wl,-Ttext=0x08000000,-Tdata=0x20000000,-e,timed_step"
    driver, elf = Path(__file__).with_name("driver.c"), folder / "ctl.elf"
    command = ["arm-none-eabi-gcc", *CPU_FLAGS, *WARNINGS, *flags, "-nostartfiles", memory]
    run(*command, "--specs=nano.specs", driver, *sources(library), "-lm", "-o", elf)
    return elf


def step(program, state, budget=0):
    inputs, result = program.place(INPUTS.size), program.place(RESULT.size)
    cycles = program.call(
        "timed_step", program.place(state.tobytes()), budget, inputs, result
    ).result
    status, *rest = RESULT.unpack(program.read(result, RESULT.size))
    return cycles, list(Status)[status], INPUTS.unpack(program.read(inputs, INPUTS.size)), *rest


@pytest.fixture(scope="module")
def library(tmp_path_factory):
    return export_library(CARTPOLE, tmp_path_factory.mktemp("ctl"), prefix="ctl", check=False)


@pytest.fixture(scope="module", params=["-Os", "-O0"])
def elf(request, library, tmp_path_factory):
    return arm_program(library, tmp_path_factory.mktemp("arm"), request.param)


@pytest.fixture(scope="module")
def firmware_answers():
    image = compile_problem(CARTPOLE.problem()).data
    with open_target("emu", image=image) as target:
        client = Client(target)
        client.connect()
        client.load(image)
        return [client.solve(state) for state in STATES]


def test_the_cortex_m4_build_gives_the_firmwares_bits(elf, firmware_answers):
    program = Program(elf)
    assert {answer.status for answer in firmware_answers} == {"optimal", "infeasible"}
    for state, answer in zip(STATES, firmware_answers, strict=True):
        _, status, inputs, found, objective, bound, nodes, iterations = step(program, state)
        assert (status, bound) == (answer.status, answer.bound)
        assert (nodes, iterations) == (answer.nodes, answer.iterations)
        assert list(inputs) == (answer.control.tolist() if found else [0, 0, 0, 0])
        assert objective == (answer.objective if found else np.inf)
    assert program.call("ctl_self_test").result == 0


def test_no_step_overruns_its_budget(elf, library):
    least = int(re.search(r"MIN_BUDGET (\d+)u", (library / "include/ctl.h").read_text())[1])
    program, statuses = Program(elf), set()
    assert step(program, STATES[1], 50_000)[0] <= 50_000  # the first also pays for the set-up
    for state in STATES:
        # A tight budget is partly spent on a dive, so the optimum needs more than its own time.
        for budget in range(least, least + 2 * step(program, state)[0], 9000):
            cycles, status, *_ = step(program, state, budget)
            assert cycles <= budget
            statuses.add(status)
    assert statuses >= {"optimal", "deadline", "deadline_no_solution"}
    cycles, status, *_ = step(program, STATES[0], least - 1)
    assert status == "deadline_no_solution" and cycles < 1000


def test_the_self_test_compares_the_reserve_with_the_clock(elf):
    program = Program(elf)
    assert program.call("deadline_shortfall", 1).result == 0
    assert 0 < program.call("deadline_shortfall", 20).result < 2**32 - 1  # as on a slow core
    assert program.call("deadline_shortfall", 0).result == 2**32 - 1  # a stopped counter


def test_a_soft_float_build_is_warned_of_and_the_readmes_flags_mend_it(library):
    def remarks(*flags):
        command = ["arm-none-eabi-gcc", "-mthumb", "-fsyntax-only", *flags, *sources(library)[:2]]
        return subprocess.run(command, capture_output=True, text=True, check=True).stderr

    advised = re.search("build_flags = (.*)", (library / "README.md").read_text())[1].split()
    assert re.search("warning: .*soft-float", remarks("-mcpu=cortex-m4"))
    assert "soft-float" in remarks("-mcpu=cortex-m3", "-Werror")
    assert remarks("-mcpu=cortex-m4", *advised) == ""
    assert remarks("-mcpu=cortex-m4", "-DCTL_SOFT_FLOAT") == ""


def test_small_numbers_are_right_with_flush_to_zero_on(elf):
    program, solver = Program(elf), Solver(compile_problem(CARTPOLE.problem(), "float64"))
    assert program.call("flush_to_zero").result == 1
    for size in 10.0 ** np.arange(-10, -47, -3):
        state = (size * np.array([1, -0.3, 2, 0.7])).astype("<f4")
        _, status, inputs, *_ = step(program, state)
        assert status == "optimal"
        assert inputs == pytest.approx(solver.solve(state).control, rel=1e-3, abs=1e-6)


def test_the_cart_poles_library_is_small(library):
    size = measure_library(CARTPOLE, compile_problem(CARTPOLE.problem()))
    assert size["flash_bytes"] <= 20_000 and size["ram_bytes"] <= 6000
    arrays = re.findall(r"bytes\[(\d+)\]", (library / "src/ctl.c").read_text())
    image, workspace = map(int, arrays)
    assert size["flash_bytes"] > image + 5000
    assert size["ram_bytes"] > workspace + size["stack_bytes"] > workspace


def test_techniques_that_a_model_does_not_use_are_left_out(elf):
    functions = " ".join(function.name for function in read_elf(elf).functions)
    assert "ctl_bnb_solve" in functions and "kink" not in functions


def test_it_needs_no_heap_and_only_prefixed_names(library, tmp_path):
    run(
        "arm-none-eabi-g++",
        *CPU_FLAGS,
        "-Wall",
        "-Wextra",
        "-Werror",
        "-fno-exceptions",
        "-fno-math-errno",
        "-Os",
        "-xc++",
        "-r",
        "-nostdlib",
        *sources(library),
        "-o",
        tmp_path / "all.o",
    )
    lines = run("arm-none-eabi-nm", "-gC", tmp_path / "all.o").splitlines()
    assert {line[11:] for line in lines if line[9] == "U"} <= {"memcpy", "memset", "memmove"}
    assert all(line[11:].startswith("ctl_") for line in lines if line[9] != "U")


def test_two_controllers_link_into_one_cpp_program_by_cmake(library, tmp_path):
    export_library("converter", tmp_path / "converter", check=False)
    (tmp_path / "main.cpp").write_text(TWO_CONTROLLERS)
    (tmp_path / "CMakeLists.txt").write_text(PROJECT.format(ctl=library))
    flags = " ".join(WARNINGS)
    run(
        "cmake",
        "-Bbuild",
        f"-DCMAKE_C_FLAGS={flags} -ffast-math",
        f"-DCMAKE_CXX_FLAGS={flags}",
        cwd=tmp_path,
    )
    run("cmake", "--build", "build", cwd=tmp_path)
    run(tmp_path / "build/app")


def test_the_self_test_notices_fused_arithmetic_and_damaged_data(library, tmp_path):
    copy = export_library(CARTPOLE, tmp_path / "copy", prefix="ctl", check=False)
    guards = copy / "src/ctl_build.h"
    guards.write_text(re.sub("#pragma.*", "", guards.read_text()))
    program = Program(arm_program(copy, tmp_path, "-Os"))
    assert program.call("ctl_self_test").result > 0
    program.write("image", b"junk")
    assert program.call("ctl_init").result == 0
    assert program.call("ctl_self_test").result == 8


def test_fast_math_is_refused(library):
    command = ["cc", "-ffast-math", "-fsyntax-only", *sources(library)[:2]]
    assert "-fno-fast-math" in subprocess.run(command, capture_output=True, text=True).stderr


def test_limits_and_the_plan_on_the_host(library, tmp_path):
    class Options(ctypes.Structure):
        _fields_ = (
            *[
                ("budget", ctypes.c_uint32),
                ("clock", ctypes.c_void_p),
                ("context", ctypes.c_void_p),
            ],
            *[("nodes", ctypes.c_uint32), ("iterations", ctypes.c_uint32)],
            *[("abs_gap", ctypes.c_float), ("rel_gap", ctypes.c_float)],
        )

    class Result(ctypes.Structure):
        _fields_ = (("status", ctypes.c_int), ("rest", ctypes.c_uint32 * 5))

    run(
        "cc",
        *WARNINGS,
        "-O1",
        "-march=native",
        "-DCTL_DATA_IN_RAM",
        "-shared",
        "-fPIC",
        *sources(library),
        "-o",
        tmp_path / "ctl.so",
    )
    c = ctypes.CDLL(str(tmp_path / "ctl.so"))
    c.ctl_step.restype, c.ctl_plan.restype = Result, ctypes.c_bool
    solver, inputs = Solver(compile_problem(CARTPOLE.problem())), ctypes.create_string_buffer(12)
    names, statuses = CARTPOLE.problem().names, set()
    for limits in ({}, {"nodes": 10}, {"iterations": 15}, {"abs_gap": 50.0}, {"rel_gap": 0.5}):
        for state in [*STATES, np.full(4, np.nan, "<f4")]:
            answer = solver.solve(state, Limits(**limits))
            result = c.ctl_step(state.tobytes(), ctypes.byref(Options(**limits)), inputs)
            assert list(Status)[result.status] == answer.status
            assert c.ctl_plan(3, inputs) == (answer.x is not None)
            if answer.x is not None:
                planned = [answer.x[names.index(f"{name}[3]")] for name in CARTPOLE.input_names]
                assert list(INPUTS.unpack(inputs.raw)) == planned
                assert not c.ctl_plan(CARTPOLE.horizon, inputs)
            statuses.add(answer.status)
    assert statuses >= {"within_gap", "node_limit", "iteration_limit_no_solution", "bad_parameter"}
