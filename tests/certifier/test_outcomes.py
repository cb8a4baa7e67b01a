"""The engine's arithmetic against float32 itself, on the random formulas of outcomes.c."""

import subprocess
from pathlib import Path

from bnbhil.certifier.engine import CSRC
from bnbhil.toolchain.host import host_compiler

CELLS = 12_000
FLAGS = ("-std=c99", "-O1", "-ffp-contract=off", "-Wall", "-Wextra", "-Wdouble-promotion")
SANITIZED = ("-fsanitize=address,undefined", "-fno-sanitize-recover=all", "-Werror")


def test_every_point_lies_in_the_part_for_its_own_outcome(tmp_path):
    parts = [CSRC / f"{name}.c" for name in ("number", "enclosure", "affine", "outcome", "region")]
    sources, program = [Path(__file__).with_name("outcomes.c"), *parts], tmp_path / "outcomes"
    build = [*host_compiler(), *FLAGS, *SANITIZED, f"-I{CSRC}", *sources, "-lm", "-o", program]
    subprocess.run(build, check=True)
    done = subprocess.run([program, str(CELLS)], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr[-3000:]
    assert int(done.stdout) > 3 * CELLS
