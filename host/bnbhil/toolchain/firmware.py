"""Builds the firmware: PlatformIO compiles the code once, and each model costs one more link."""

import os
import shlex
import shutil
import sys
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache
from pathlib import Path

from bnbhil.errors import InputError, TargetError
from bnbhil.toolchain import nanopb
from bnbhil.toolchain.cache import cached, fingerprint
from bnbhil.toolchain.packing import for_flash
from bnbhil.toolchain.run import run_step
from bnbhil.toolchain.sources import PROJECT, SOLVER

ROOT = PROJECT / "firmware"
SERVICE = ROOT / "lib" / "service"
LINKER_SCRIPT = ROOT / "src" / "stm32f411re.ld"
FLASH_BYTES = 512 * 1024

GCC = "arm-none-eabi-gcc"
CPU_FLAGS = ("-mcpu=cortex-m4", "-mthumb", "-mfloat-abi=hard", "-mfpu=fpv4-sp-d16")
COMPILE_FLAGS = (
    *CPU_FLAGS,
    *("-std=c99", "-ffp-contract=off", "-fno-math-errno", "-fno-tree-loop-distribute-patterns"),
    *("-Wall", "-Wextra", "-Wdouble-promotion"),
    *("-g", "-ffunction-sections", "-fstack-usage"),
)
LINK_FLAGS = (*CPU_FLAGS, "-nostartfiles", "--specs=nano.specs", "-Wl,--gc-sections")

_ENVIRONMENT = "nucleo_f411re"


@dataclass(frozen=True)
class Firmware:
    """One linked firmware, in the build cache."""

    elf: Path
    bin: Path
    map: Path
    build_id: str  # what its hello says
    objects: Path  # a folder for each component, with the .o and .su files


def build_firmware(image: bytes | None = None, extra_flags: Sequence[str] = ()) -> Firmware:
    """The firmware with this problem image built in, or with none.

    `extra_flags` go to the compiler after the project's own, so `-O0` or `-DBOARD_BAUD=` wins.
    """
    if shutil.which(GCC) is None:
        raise TargetError(f"the Arm compiler '{GCC}' is not installed: run `bnbhil setup`")
    flags = [shlex.join(extra_flags)] if extra_flags else []
    code = code_id(flags)
    objects = cached("objects", [code], lambda folder: _compile(folder, flags)) / _ENVIRONMENT
    folder = cached("firmware", [code, image or b""], lambda at: _link(at, objects, code, image))
    elf, binary, link_map = (folder / f"firmware.{end}" for end in ("elf", "bin", "map"))
    return Firmware(elf, binary, link_map, _build_id(code, image or b""), objects)


def code_id(flags: Sequence[str]) -> str:
    """A hash of everything but the built-in problem that decides what the firmware is."""
    folders = (SOLVER, SERVICE, ROOT / "src", nanopb.UNIT, nanopb.runtime())
    files = [path for folder in folders for path in sorted(folder.glob("*.[ch]"))]
    files += [LINKER_SCRIPT, ROOT / "prepare.py", nanopb.PROTO, nanopb.OPTIONS]
    files += [PROJECT / "platformio.ini", ROOT / "platform" / "builder" / "main.py"]
    options = [*COMPILE_FLAGS, *LINK_FLAGS, *nanopb.DEFINES, *flags]
    return fingerprint([*files, *options, compiler_version()])


def write_identity(folder: Path, code: str, image: bytes) -> Path:
    """Writes the one source file that differs from model to model."""

    def array(name: str, section: str, data: bytes) -> str:
        rows = (",".join(map(str, data[at : at + 32])) for at in range(0, len(data), 32))
        body = ",\n".join(rows)
        place = f'__attribute__((section("{section}"), aligned(8)))'
        return f"{place} const unsigned char {name}[] = {{\n{body}}};\n"

    text = array("build_id", ".build_id", bytes.fromhex(_build_id(code, image)))
    if image:
        text += array("builtin_problem", ".problem", for_flash(image))
    path = folder / "identity.c"
    path.write_text(text)
    return path


def _build_id(code: str, image: bytes) -> str:
    return fingerprint([code, image])


@cache
def compiler_version() -> str:
    return run_step(f"running {GCC}", [GCC, "--version"], PROJECT).splitlines()[0]


def _compile(folder: Path, flags: Sequence[str]) -> None:
    """Runs PlatformIO, which writes nothing outside `folder`: the sources may be read-only."""
    settings = {
        "BNBHIL_MODEL": "",
        "PLATFORMIO_CORE_DIR": str(folder / "core"),
        "PLATFORMIO_WORKSPACE_DIR": str(folder / "workspace"),
        "PLATFORMIO_BUILD_DIR": str(folder),
        "PLATFORMIO_SETTING_ENABLE_TELEMETRY": "no",
        "PLATFORMIO_DISABLE_UPGRADE_CHECK": "true",
    }
    if flags:
        settings["PLATFORMIO_BUILD_FLAGS"] = flags[0]
    ambient = {key: value for key, value in os.environ.items() if not key.startswith("PLATFORMIO_")}
    command = [sys.executable, "-m", "platformio", "run", "--disable-auto-clean"]
    log = run_step("building the firmware", command, PROJECT, ambient | settings)
    (folder / "build.log").write_text(log)


def _link(folder: Path, objects: Path, code: str, image: bytes | None) -> None:
    image = image or b""
    needed = (objects / "firmware.bin").stat().st_size + len(image)
    if needed > FLASH_BYTES:
        raise InputError(
            f"the problem does not fit: with it the firmware needs {needed:,} bytes of flash, "
            f"and {FLASH_BYTES:,} are available"
        )
    source = write_identity(folder, code, image)
    run_step("compiling the problem", [GCC, *CPU_FLAGS, "-c", source.name], folder)
    # Relative names keep the cache's own path away from the linker script's patterns.
    inputs = [path.relative_to(objects) for path in sorted(objects.glob("*/*.o"))]
    elf = folder / "firmware.elf"
    outputs = ["-o", str(elf), "-Xlinker", f"-Map={elf.with_suffix('.map')}"]
    link = [GCC, "-T", str(LINKER_SCRIPT), *LINK_FLAGS, *outputs]
    run_step("linking the firmware", [*link, source.with_suffix(".o"), *inputs], objects)
    copy = ["arm-none-eabi-objcopy", "-O", "binary", elf.name, "firmware.bin"]
    run_step("converting the firmware", copy, folder)
    source.unlink()
