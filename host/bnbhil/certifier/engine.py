"""Builds the C in csrc/ and wraps its interface, certify.h."""

import ctypes
import functools
import weakref
from ctypes import POINTER, c_bool, c_char_p, c_double, c_int32, c_uint32, c_uint64, c_void_p
from pathlib import Path

from bnbhil import emulator
from bnbhil.certifier.snapshot import Snapshot
from bnbhil.errors import TargetError
from bnbhil.toolchain.host import host_library

MOST_AXES = 6
SPOTS = 16
DONE, STOPPED, UNSUPPORTED = range(3)

CSRC = Path(__file__).with_name("csrc")
CYCLE_MODEL = Path(emulator.__file__).with_name("csrc")

_Point = c_double * MOST_AXES


def _words(names: str) -> list[tuple[str, type[c_uint32]]]:
    return [(name, c_uint32) for name in names.split()]


class CFirmware(ctypes.Structure):
    _fields_ = (
        ("flash", c_char_p),
        ("sram", c_char_p),
        *_words("flash_bytes code_bytes acr entry"),
        ("arguments", c_uint32 * 4),
        *_words("stack stack_start clock context context_bytes beat_cycles pulse"),
        *_words("helper helper_bytes values stamps row_bytes rows nodes iterations"),
    )


class CParameter(ctypes.Structure):
    _fields_ = (("axis", c_int32), ("middle", c_double), ("radius", c_double))


class CProbe(ctypes.Structure):
    _fields_ = (
        ("x", _Point),
        *_words("nodes iterations"),
        ("cycles", c_uint64),
        ("matched", c_bool),
        ("undecided", c_bool),
    )


class CCell(ctypes.Structure):
    _fields_ = (
        ("low", _Point),
        ("high", _Point),
        ("parameters", POINTER(CParameter)),
        ("probes", c_void_p),
        *_words("axes parameter_count probe_count patience"),
        ("least_volume", c_double),
        ("plausible_cycles", c_double),
        ("effort", c_uint64),
    )


class CSpot(ctypes.Structure):
    _fields_ = (("x", _Point), ("key", c_double))


class CResult(ctypes.Structure):
    _fields_ = (
        *_words("ending pc"),
        *((name, c_uint64) for name in ("effort", "regions", "cycles", "nodes", "iterations")),
        ("unexplored", c_uint64),
        ("undecided", c_uint64),
        ("unexplored_volume", c_double),
        ("undecided_volume", c_double),
        ("undecided_low", _Point),
        ("undecided_high", _Point),
        ("slowest_low", _Point),
        ("slowest_high", _Point),
        ("slowest_centre", _Point),
        *((name, CSpot * SPOTS) for name in ("corners", "doubtful")),
    )


def build(folder: Path = CSRC, flags: tuple[str, ...] = ()) -> Path:
    sources = [*sorted(folder.glob("*.c")), CYCLE_MODEL / "decode.c", CYCLE_MODEL / "flash.c"]
    return host_library("certify", sources, flags=["-O3", "-flto", "-fvisibility=hidden", *flags])


def load(built: Path) -> ctypes.CDLL:
    library = ctypes.CDLL(str(built))
    library.certify_open.restype = c_void_p
    library.certify_close.argtypes = [c_void_p]
    library.certify_explore.argtypes = [c_void_p, POINTER(CCell), POINTER(CResult)]
    return library


@functools.cache
def _library() -> ctypes.CDLL:
    return load(build())


class Explorer:
    """One thread at a time may use it. It gets faster with use, as it learns what it can merge."""

    def __init__(self, snapshot: Snapshot) -> None:
        self._c = _library()
        self._firmware = CFirmware(
            snapshot.flash, snapshot.sram, arguments=snapshot.arguments, **snapshot.places
        )
        self._handle = self._c.certify_open(ctypes.byref(self._firmware))
        if not self._handle:
            raise TargetError("there is not enough memory to certify")
        weakref.finalize(self, self._c.certify_close, self._handle).atexit = False

    def explore(self, cell: CCell) -> CResult:
        result = CResult()
        self._c.certify_explore(self._handle, cell, result)
        if result.ending == UNSUPPORTED:
            raise TargetError(
                f"the certificate cannot follow the firmware's instruction at 0x{result.pc:08x}"
            )
        return result
