"""Renders the library's files."""

import json
import re
import struct
from importlib.metadata import version
from pathlib import Path

import jinja2

from bnbhil.compiler import Image
from bnbhil.library import cases, names
from bnbhil.library.interface import describe
from bnbhil.model import Model
from bnbhil.problem import Status
from bnbhil.solver import Solver
from bnbhil.toolchain.sources import SOLVER

FLAGS = ("-Os", "-ffp-contract=off", "-fno-fast-math", "-fno-math-errno")
# Cortex-M4 cycles that the solver's reserve does not cover: the way in and out of the step, two
# reads of the clock, the copying of each parameter and input, and the keeping of each history.
STEP_CYCLES, CLOCK_CYCLES, COPY_CYCLES, DWELL_CYCLES = 400, 100, 20, 150
# Programs hold these numbers, so a newer status of the solver comes after the library's own.
_STATUSES = [status.name for status in Status]
_STATUSES.insert(_STATUSES.index("BAD_PARAMETER") + 1, "BAD_BUILD")


def render(model: Model, image: Image, prefix: str, *, self_test: bool = True) -> dict[str, str]:
    """The text of each file, by its path in the library's folder."""
    solver, interface = Solver(image), describe(model, prefix)
    files = _solver_files(prefix)
    generated = {
        f"include/{prefix}.h": "library.h",
        f"src/{prefix}.c": "library.c",
        f"src/{prefix}_build.h": "build.h",
        f"src/{prefix}_private.h": "private.h",
        f"src/{prefix}_deadline_test.c": "deadline_test.c",
        f"src/{prefix}_self_test.c": "self_test.c",
        "test/main.c": "main.c",
        "CMakeLists.txt": "CMakeLists.txt",
        "README.md": "README.md",
    }
    sources = sorted(name for name in [*generated, *files] if re.fullmatch(r"src/.*\.c", name))
    copying = COPY_CYCLES * (len(model.parameter_names) + len(model.input_names))
    overhead = STEP_CYCLES + 2 * CLOCK_CYCLES + copying + DWELL_CYCLES * len(interface.dwells)
    context = {
        "p": prefix,
        "P": prefix.upper(),
        "model": model,
        "version": version("bnbhil"),
        **vars(interface),
        "statuses": _STATUSES,
        "image": image.data,
        "defines": image.defines | {"BNB_WITH_RESERVE": 0},
        "reserve": solver.reserve_cycles,
        "checksum": _checksum(image.data),
        "workspace_bytes": solver.workspace_bytes,
        "overhead": overhead,
        "copying": copying,
        "clock_cycles": CLOCK_CYCLES,
        "min_budget": min(solver.reserve_cycles + overhead, 2**32 - 1),
        "cases": cases.self_test_cases(model, solver) if self_test else [],
        "iteration_limit": cases.ITERATION_LIMIT,
        "sources": sources,
        "flags": FLAGS,
    }
    templates = _templates()
    for name, template in generated.items():
        files[name] = templates.get_template(f"{template}.j2").render(context)
    return files | {"library.json": _manifest(prefix, sources)}


def _templates() -> jinja2.Environment:
    templates = jinja2.Environment(
        loader=jinja2.FileSystemLoader(Path(__file__).with_name("templates")),
        undefined=jinja2.StrictUndefined,
        keep_trailing_newline=True,
        trim_blocks=True,
    )
    templates.filters["comment"] = names.comment
    templates.filters["exact"] = _exact
    return templates


def _checksum(image: bytes) -> int:
    total = 0
    for (word,) in struct.iter_unpack("<I", image):
        total = (total * 33 + word) % 2**32
    return total


def _exact(value: float) -> str:
    """Nine digits tell any two float32 numbers apart."""
    return f"{value:.8e}f"


def _solver_files(prefix: str) -> dict[str, str]:
    """The solver's own sources, with the prefix on every name that a linker or a user could see."""

    def prefixed(text: str) -> str:
        return re.sub(
            r"\b(bnb(?=_|\.h)|BNB(?=_))",
            lambda name: f"{prefix if name[0] == 'bnb' else prefix.upper()}_{name[0]}",
            text,
        )

    first = {".c": f'#include "{prefix}_build.h"\n\n', ".h": ""}
    return {
        f"src/{prefixed(path.name)}": first[path.suffix] + prefixed(path.read_text("utf-8"))
        for path in sorted(SOLVER.glob("*.[ch]"))
    }


def _manifest(prefix: str, sources: list[str]) -> str:
    manifest = {
        "name": prefix,
        "version": version("bnbhil"),
        "description": "A hybrid MPC controller, written by bnbhil export",
        "keywords": ["mpc", "miqp"],
        "frameworks": "*",
        "platforms": "*",
        "headers": [f"{prefix}.h"],
        "build": {
            "flags": list(FLAGS),
            "srcFilter": ["-<*>", *(f"+<{Path(source).name}>" for source in sources)],
        },
    }
    return json.dumps(manifest, indent=2) + "\n"
