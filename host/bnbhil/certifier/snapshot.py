"""The emulated chip at the first instruction of a solve, which is where every path starts."""

import math
import struct
from contextlib import closing
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from elftools.elf.elffile import ELFFile

from bnbhil.emulator.machine import FLASH_BASE, SRAM_BASE, SRAM_BYTES
from bnbhil.errors import TargetError
from bnbhil.link import Client
from bnbhil.problem import Limits
from bnbhil.targets.emu import EmuTarget
from bnbhil.toolchain.firmware import Firmware

# mov ip, sp; vmov s0, ip; b .
_TRAP = struct.pack("<4H", 0x46EC, 0xEE00, 0xCA10, 0xE7FE)
_FLASH_ACR = 0x4002_3C00
# The heartbeat reads the serial port, so it is charged for and not followed.
PULSE_CYCLES = 400


@dataclass(frozen=True)
class Snapshot:
    flash: bytes
    sram: bytes
    arguments: tuple[int, ...]
    places: dict[str, int]  # the other members of certify_firmware, in certify.h


class _Trapped(Exception):
    pass


class _Trap(EmuTarget):
    """A board whose solver stops at its first instruction."""

    def __init__(self, firmware: Firmware) -> None:
        super().__init__(firmware)
        self.entry = self.board.elf.symbol("bnb_solve").address
        code = self.board.memory(self.entry, len(_TRAP))
        self.replaced = bytes(code)
        code[:] = _TRAP

    def read(self, timeout: float) -> bytes:
        data = self.board.read(0)
        if self.board.profile().runs_by_address:
            raise _Trapped
        return data or super().read(timeout)


def take_snapshot(firmware: Firmware, image: bytes, parameters: int, limits: Limits) -> Snapshot:
    """The firmware must have the image built in."""
    with closing(_Trap(firmware)) as target:
        client = Client(target)
        client.connect()
        client.load(image)
        try:
            client.solve(np.zeros(parameters), limits)
        except _Trapped:
            target.board.read(0)
            return _read(target)
    raise TargetError("the firmware answered without calling bnb_solve")


def _read(target: _Trap) -> Snapshot:
    board, elf = target.board, target.board.elf
    board.memory(target.entry, len(_TRAP))[:] = target.replaced
    *arguments, stack = board.registers()[:5]
    solver, _, settings, _ = arguments
    offset = _Layouts(elf.path)

    def read(address: int, size: int = 4) -> int:
        return int.from_bytes(board.memory(address, size), "little")

    rows, result = read(solver + offset("bnb_solver", "rows")), read(stack)
    header = read(solver + offset("bnb_solver", "problem") + offset("bnb_problem", "header"))
    context = read(settings + offset("bnb_settings", "context"))
    checks = read(context + offset("stopwatch", "checks_per_pulse"))
    # Rounding decides whether this reads the clock, and both ways should merge when it returns.
    helper = next((f for f in elf.functions if f.name.startswith("exceeds_own_rounding")), None)
    flash_bytes = (elf.symbol("flash_end").address - FLASH_BASE + 7) // 4 * 4
    places = {
        "flash_bytes": flash_bytes,
        "code_bytes": max(f.address + f.size for f in elf.functions) - FLASH_BASE,
        "acr": board.peek(_FLASH_ACR),
        "entry": target.entry,
        "stack": stack,
        "stack_start": elf.symbol("stack_start").address,
        "clock": read(settings + offset("bnb_settings", "clock")) & ~1,
        "pulse": elf.symbol("port_pulse").address,
        "context": context,
        "context_bytes": offset.size("stopwatch"),
        "beat_cycles": math.ceil(PULSE_CYCLES / checks),
        "helper": helper.address if helper else 0,
        "helper_bytes": helper.size if helper else 0,
        "values": rows + offset("bnb_row", "value"),
        "stamps": rows + offset("bnb_row", "stamp"),
        "row_bytes": offset.size("bnb_row"),
        "rows": read(header + offset("bnb_header", "rows"), 2),
    } | {name: result + offset("bnb_result", name) for name in ("nodes", "iterations")}
    flash, sram = board.memory(FLASH_BASE, flash_bytes), board.memory(SRAM_BASE, SRAM_BYTES)
    return Snapshot(bytes(flash), bytes(sram), tuple(arguments), places)


class _Layouts:
    """The structures of the solver and its caller, from the ELF's debugging information."""

    def __init__(self, elf: Path) -> None:
        with elf.open("rb") as stream:
            units = ELFFile(stream).get_dwarf_info().iter_CUs()
            tops = (unit.get_top_DIE() for unit in units)
            wanted = [top for top in tops if Path(_name(top)).name in ("bnb_search.c", "solve.c")]
            self._types = {
                _name(entry): entry.get_DIE_from_attribute("DW_AT_type")
                for top in wanted
                for entry in top.iter_children()
                if entry.tag == "DW_TAG_typedef"
            }

    def __call__(self, structure: str, member: str) -> int:
        members = {_name(entry): entry for entry in self._types[structure].iter_children()}
        return int(members[member].attributes["DW_AT_data_member_location"].value)

    def size(self, structure: str) -> int:
        return int(self._types[structure].attributes["DW_AT_byte_size"].value)


def _name(entry: Any) -> str:
    name = entry.attributes.get("DW_AT_name")
    return name.value.decode() if name else ""
