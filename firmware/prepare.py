"""Run by PlatformIO before a build: adds the flags, nanopb, the protocol and the built-in model."""

import os
import sys
from pathlib import Path

from SCons.Script import DefaultEnvironment

FOR_SIZE = "-Os"
# The cart-pole's firmware must fit 32 kB, so each file has the flags that were measured to pay.
FOR_SPEED = (
    "-O2 -freorder-blocks-algorithm=simple -fno-thread-jumps "
    "-fno-inline-functions -fno-inline-small-functions"
)
NO_HOISTING = "-Os -fno-move-loop-invariants -fno-tree-loop-im -fno-schedule-insns2"
NO_INLINING = f"{NO_HOISTING} -fno-inline-functions-called-once"
PLAIN_LOOPS = "-Os -fno-tree-loop-optimize"
SMALLEST = (
    "-Os -fno-jump-tables -fno-tree-dominator-opts -fno-thread-jumps -fno-optimize-sibling-calls"
)
OPTIMISE = {
    "bnb_rows.c": f"{FOR_SPEED} -fno-tree-sink",
    "bnb_relax.c": "-Os -fno-reorder-blocks -fno-move-loop-invariants -fno-code-hoisting",
    "bnb_basis.c": f"{FOR_SPEED} -fno-inline -fno-tree-loop-optimize -fira-region=one",
    "bnb_switches.c": (
        "-Os -fno-code-hoisting -fno-expensive-optimizations -fno-tree-vrp -fno-tree-pre "
        "-fno-move-loop-invariants -fira-algorithm=priority"
    ),
    "bnb_probe.c": "-Os -fno-move-loop-invariants -fno-thread-jumps",
    "bnb_branch.c": (
        f"{PLAIN_LOOPS} -fno-code-hoisting -fno-tree-pre -fno-move-loop-invariants "
        "-fno-caller-saves"
    ),
    "bnb_solution.c": (
        f"{NO_HOISTING} -fira-algorithm=priority -fno-ssa-phiopt -fno-guess-branch-probability"
    ),
    "bnb_effort.c": f"{NO_HOISTING} -fno-tree-forwprop -fno-forward-propagate",
    **dict.fromkeys(["bnb_form.c", "bnb_repair.c", "bnb_kernels.c"], PLAIN_LOOPS),
    **dict.fromkeys(["bnb_memory.c", "bnb_linear.c"], NO_HOISTING),
    "bnb_restart.c": f"{NO_HOISTING} -fno-optimize-sibling-calls",
    "bnb_proximal.c": f"{NO_HOISTING} -fno-expensive-optimizations -fno-if-conversion",
    "bnb_search.c": f"{NO_INLINING} -fno-tree-forwprop -fno-expensive-optimizations",
    "bnb_image.c": f"{NO_INLINING} -fno-tree-ch -fno-inline-small-functions",
    **dict.fromkeys(["service.c", "store.c", "unpack.c"], SMALLEST),
    "frame.c": f"{SMALLEST} -fno-move-loop-invariants -fno-forward-propagate",
    "nanopb.c": f"{SMALLEST} -fwhole-program -fno-schedule-insns2",
}

env = DefaultEnvironment()
sys.path.insert(0, env.subst("$PROJECT_DIR/host"))  # this checkout, before any installed copy


def builtin_image() -> bytes:
    name = os.environ.get("BNBHIL_MODEL", env.GetProjectOption("custom_model", ""))
    if not name:
        return b""
    from bnbhil.compiler import compile_problem
    from bnbhil.model import load_model

    return compile_problem(load_model(name).problem()).data


def add_sources(name: str, folder: Path) -> None:
    env.Append(CPPPATH=[str(folder)])
    for node in env.CollectBuildFiles(f"$BUILD_DIR/{name}", str(folder)):
        flags = OPTIMISE.get(node.name, FOR_SIZE).split()
        env.Append(PIOBUILDFILES=[env.Object(node, OPTIMISE=flags)])


def prepare() -> None:
    from bnbhil.toolchain import firmware, nanopb, sources

    build = Path(env.subst("$BUILD_DIR"))
    code = firmware.code_id(env.get("BUILD_FLAGS", []))
    identity = firmware.write_identity(build, code, builtin_image())
    env.Append(
        OPTIMISE=FOR_SIZE,
        CPPPATH=[str(nanopb.runtime())],
        CCFLAGS=["$OPTIMISE", *firmware.COMPILE_FLAGS, *nanopb.DEFINES],
        LINKFLAGS=[*firmware.LINK_FLAGS, '-Wl,-Map="${BUILD_DIR}/firmware.map"'],
    )
    env.Replace(LDSCRIPT_PATH=str(firmware.LINKER_SCRIPT))
    env.Depends("$BUILD_DIR/firmware.elf", str(firmware.LINKER_SCRIPT))
    # In the order in which build_firmware links them, so that both make the same binary.
    env.Append(PIOBUILDFILES=[env.Object(str(identity))])
    add_sources("bnb", sources.SOLVER)
    add_sources("nanopb", nanopb.UNIT)
    add_sources("protocol", nanopb.generated())
    add_sources("service", firmware.SERVICE)


def main() -> None:
    try:
        from bnbhil.errors import BnbhilError

        try:
            prepare()
        except BnbhilError as error:
            sys.exit(f"Error: {error}")
    except ModuleNotFoundError as error:
        sys.exit(f"Error: {error}. Run `make setup`, and then `.venv/bin/pio run`.")


if not env.IsCleanTarget():
    main()
