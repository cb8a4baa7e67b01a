"""The firmware's footprint, against binutils, GCC and the running firmware."""

import subprocess

import numpy as np
import pytest

from bnbhil import footprint
from bnbhil.compiler import compile_problem
from bnbhil.footprint.calls import read_call_graph
from bnbhil.link import Client
from bnbhil.link.schema import schema
from bnbhil.model import load_model
from bnbhil.problem import Limits
from bnbhil.targets.emu import EmuTarget
from bnbhil.toolchain.elf import read_elf
from bnbhil.toolchain.firmware import build_firmware
from bnbhil.toolchain.packing import for_flash


@pytest.fixture(scope="module")
def image():
    return compile_problem(load_model("cartpole").problem()).data


@pytest.fixture(scope="module")
def firmware(image):
    return build_firmware(image)


@pytest.fixture(scope="module")
def memory(firmware):
    """After an upload, and solves that end in every way that the limits allow."""
    with EmuTarget(firmware) as target:
        client = Client(target)
        for search in ("paper", "fast"):
            client.load(compile_problem(load_model("cartpole").problem(), search=search).data)
            for state in np.random.default_rng(1).uniform(-1, 1, (10, 4)) * (0.4, 0.1, 1, 0.5):
                for limits in (Limits(), Limits(nodes=2), Limits(cycles=500_000)):
                    client.solve(state, limits)
        return client.memory()


def by_name(rows):
    return {row["name"]: (row["flash_bytes"], row["ram_bytes"]) for row in rows}


def test_the_totals_are_those_of_binutils_and_of_the_image(firmware):
    output = subprocess.check_output(["arm-none-eabi-size", firmware.elf], text=True)
    text, data, bss = map(int, output.splitlines()[1].split()[:3])
    measured = footprint.measure(firmware)
    assert measured["flash_bytes"] == text + data == firmware.bin.stat().st_size
    assert measured["ram_bytes"] == measured["static_bytes"] == data + bss


@pytest.mark.parametrize("table", ["sections", "components", "symbols"])
def test_each_table_sums_to_the_totals(firmware, memory, table):
    measured = footprint.measure(firmware, memory.arena_used_bytes, memory.stack_bytes)
    in_use = memory.static_bytes + memory.arena_used_bytes + memory.stack_bytes
    assert sum(row["flash_bytes"] for row in measured[table]) == memory.flash_bytes
    assert sum(row["ram_bytes"] for row in measured[table]) == measured["ram_bytes"] == in_use


def test_symbols_go_to_their_components(firmware):
    symbols = footprint.measure(firmware)["symbols"]
    components = {row["name"]: row["component"] for row in symbols}
    expected = {"bnb_solve": "solver", "builtin_problem": "problem", "pb_encode": "protocol"}
    expected |= {"service_receive": "protocol", "server": "protocol", "reset_handler": "board"}
    assert {name: components[name] for name in expected} == expected
    assert by_name(symbols)["bnb_solve"] == (read_elf(firmware.elf).symbol("bnb_solve").size, 0)


def test_the_image_changes_only_the_problems_share(firmware, image):
    with_image = by_name(footprint.measure(firmware)["components"])
    without = by_name(footprint.measure(build_firmware())["components"])
    assert 0 <= with_image["problem"][0] - len(for_flash(image)) < 8
    assert with_image | {"problem": (0, 0)} == without
    assert tuple(without) == footprint.COMPONENTS


def test_no_frame_is_smaller_than_the_compiler_says(firmware):
    frames = {}
    for function in read_call_graph(read_elf(firmware.elf)).functions.values():
        frames[function.name] = max(function.frame_bytes, frames.get(function.name, 0))
    lines = [line for su in firmware.objects.glob("*/*.su") for line in su.read_text().splitlines()]
    stated = [(line.split("\t")[0].split(":")[-1], int(line.split("\t")[1])) for line in lines]
    compared = [(name, frames[name] - size) for name, size in stated if name in frames]
    assert len(compared) > 50
    assert [name for name, excess in compared if excess < 0] == []


def test_the_stack_bound_covers_the_high_water_mark_and_fits_the_stack(firmware, memory):
    elf, bound = read_elf(firmware.elf), footprint.measure(firmware)["stack_bound_bytes"]
    assert memory.stack_bytes <= bound <= 3 * memory.stack_bytes
    assert bound <= elf.symbol("stack_end").address - elf.symbol("stack_start").address


def test_the_protocol_nests_no_deeper_than_the_bound_assumes():
    def levels(message):
        return 1 + max(
            (levels(f.message_type) for f in message.fields if f.message_type), default=0
        )

    deepest = max(levels(root.DESCRIPTOR) for root in (schema().Request, schema().Reply))
    assert deepest == footprint.MESSAGE_LEVELS
