import os
import shutil
import subprocess
import sys
import time
import zlib

import pytest

from bnbhil.compiler import compile_problem
from bnbhil.errors import InputError, TargetError
from bnbhil.link import Client
from bnbhil.model import load_model
from bnbhil.targets.emu import EmuTarget
from bnbhil.toolchain import firmware as toolchain
from bnbhil.toolchain import nanopb
from bnbhil.toolchain.cache import cached
from bnbhil.toolchain.firmware import build_firmware
from bnbhil.toolchain.packing import for_flash
from bnbhil.toolchain.sources import PROJECT
from support.links import cartpole, wide


def test_plain_pio_run_builds_the_same_binary(tmp_path):
    checkout = tmp_path / "a checkout"
    for folder in ("firmware", "proto", "host"):
        shutil.copytree(PROJECT / folder, checkout / folder)
    shutil.copy(PROJECT / "platformio.ini", checkout)
    env = os.environ | {"PLATFORMIO_SETTING_ENABLE_TELEMETRY": "no"}
    for target in (["-t", "clean"], []):
        command = [sys.executable, "-m", "platformio", "run", *target]
        subprocess.run(command, cwd=checkout, env=env, check=True)
    built = checkout / ".pio" / "build" / "nucleo_f411re" / "firmware.bin"
    assert built.read_bytes() == build_firmware(cartpole().data).bin.read_bytes()


def test_the_build_has_no_warning():
    log = (build_firmware().objects.parent / "build.log").read_text()
    assert "Compiling" in log and "warning" not in log


def test_models_share_the_compiled_code():
    first, second = build_firmware(wide(3).data), build_firmware(wide(4).data)
    assert first.objects == second.objects and first.build_id != second.build_id
    assert for_flash(wide(3).data) in first.bin.read_bytes()
    assert for_flash(wide(4).data) in second.bin.read_bytes()


@pytest.mark.parametrize(("horizon", "packed"), [(1, True), (6, True), (16, False)])
def test_a_built_in_image_is_whole_again_after_the_start_and_after_another(horizon, packed):
    image = compile_problem(load_model("cartpole", {"horizon": horizon}).problem()).data
    firmware = build_firmware(image)
    assert (image not in firmware.bin.read_bytes()) == packed
    with EmuTarget(firmware) as target:
        client = Client(target)
        hello = client.connect()
        assert (hello.problem_bytes, hello.problem_hash) == (len(image), zlib.crc32(image))
        client.load(wide(3).data)
        client.load(image)
        arena = target.board.elf.symbol("arena_start").address
        assert bytes(target.board.memory(arena, len(image))) == image


def test_the_firmware_knows_its_own_size():
    firmware = build_firmware(cartpole().data)
    memory = Client(EmuTarget(firmware)).memory()
    sizes = subprocess.check_output(["arm-none-eabi-size", firmware.elf], text=True)
    text, data, bss = map(int, sizes.splitlines()[1].split()[:3])
    assert memory.flash_bytes == text + data == firmware.bin.stat().st_size
    assert memory.static_bytes == data + bss
    assert 4096 + memory.static_bytes + memory.arena_bytes == 128 * 1024
    assert memory.flash_bytes <= 32 * 1024
    assert 100 < memory.stack_bytes < 2048


def test_a_problem_too_large_for_flash():
    with pytest.raises(InputError, match="bytes of flash, and 524,288 are available"):
        build_firmware(bytes(520_000))


def test_a_slow_build_says_what_it_is(tmp_path, monkeypatch, caplog):
    def build(folder):
        for _ in range(3000):
            if not caplog.records:
                time.sleep(0.01)

    monkeypatch.setenv("BNBHIL_CACHE", str(tmp_path))
    monkeypatch.setattr("bnbhil.activity.FIRST_SECONDS", 0)
    with caplog.at_level("INFO", "bnbhil"):
        cached("nucleo", [], build)
    assert "building the emulator, which is needed only once" in caplog.text


def test_a_missing_compiler(monkeypatch):
    monkeypatch.setattr(toolchain, "GCC", "absent-gcc")
    with pytest.raises(TargetError, match="'absent-gcc' is not installed: run `bnbhil setup`"):
        build_firmware()


def test_a_local_copy_of_nanopb(tmp_path, monkeypatch):
    copy = shutil.copytree(nanopb.runtime(), tmp_path / "nanopb")
    header = "#define NANOPB_VERSION nanopb-0.4.5"
    (copy / "pb.h").write_text(header)
    monkeypatch.setenv("BNBHIL_CACHE", str(tmp_path / "cache"))
    monkeypatch.delenv("BNBHIL_NANOPB", raising=False)
    assert not nanopb.is_present()
    monkeypatch.setenv("BNBHIL_NANOPB", str(copy))
    assert nanopb.is_present() and (nanopb.runtime() / "pb.h").read_text() == header
    for text, found in [
        ('#define NANOPB_VERSION "nanopb-0.3.9.10"', "nanopb 0.3.9"),
        ('#define NANOPB_VERSION "nanopb-0.4.10"', "nanopb 0.4.10"),
        ('#define NANOPB_VERSION "nanopb-1.0.5-dev"', "nanopb 1.0.5"),
        ("", "no release of nanopb"),
    ]:
        (copy / "pb.h").write_text(text)
        with pytest.raises(TargetError, match=f"is {found}, and the firmware needs 0.4.5 to 0.4.9"):
            nanopb.runtime()
    (copy / "pb_encode.c").unlink()
    with pytest.raises(TargetError, match=r"has no pb_encode\.c"):
        nanopb.runtime()


def test_both_kinds_of_apt_list_turn_into_source_lists():
    lines = "deb [arch=amd64] file:/a stable main\ndeb-src file:/a stable main\n# deb file:/b x\n"
    assert nanopb.as_source_list(lines) == (
        "deb-src [arch=amd64] file:/a stable main\n\n# deb file:/b x\n"
    )
    assert nanopb.as_source_list("Types: deb deb-src\nURIs: file:/a\n") == (
        "Types: deb-src\nURIs: file:/a\n"
    )
