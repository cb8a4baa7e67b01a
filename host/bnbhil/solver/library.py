"""Builds the C solver for this machine, and loads it."""

import ctypes
import os
import sys
from ctypes import POINTER, c_bool, c_int, c_size_t, c_uint32, c_void_p
from functools import cache
from pathlib import Path
from typing import Any

from bnbhil.compiler import Precision
from bnbhil.errors import InputError
from bnbhil.solver.call import CallRequest
from bnbhil.toolchain.host import host_library
from bnbhil.toolchain.sources import SOLVER

CSRC = Path(__file__).with_name("csrc")

# From the least to the most demanding, in the order of csrc/cpu.c.
INSTRUCTION_SETS = {"portable": (), "avx2": ("-mavx2", "-mfma")}
FLOAT64_FLAGS = (
    *("-DBNB_DOUBLE", '-DBNB_KERNELS="vector_kernels.h"'),
    *("-O3", "-ffp-contract=fast", "-fno-semantic-interposition"),
)
# In a small solve, calls between the solver's files and to memset cost a tenth of the time.
_GCC_FLAGS = ("-flto", "-fno-tree-loop-distribute-patterns", "-fno-trapping-math")
# Calls within the library are direct.
_LINK = () if sys.platform == "darwin" else ("-Wl,-Bsymbolic",)

_REQUEST = POINTER(CallRequest)
_SIGNATURES = {
    "bnb_inspect": (c_int, c_void_p, c_size_t, c_void_p),
    "bnb_create": (c_int, c_void_p, c_void_p, c_size_t, c_void_p, c_size_t),
    "bnb_reserve": (c_uint32, c_void_p),
    "call_solver_bytes": (c_size_t,),
    "call_solve_many": (None, _REQUEST, c_void_p, c_void_p, c_size_t, *[c_void_p] * 4),
}
_DENSE_SIGNATURE = {"dense_solve": (c_bool, _REQUEST, *[c_void_p] * 4)}


@cache
def _probe() -> Any:
    return ctypes.CDLL(str(host_library("cpu", [CSRC / "cpu.c"])))


def supported_instruction_sets() -> tuple[str, ...]:
    return tuple(INSTRUCTION_SETS)[: _probe().bnb_best_instruction_set() + 1]


def instruction_set() -> str:
    """The best that this processor has, unless BNBHIL_ISA names another."""
    supported = supported_instruction_sets()
    name = os.environ.get("BNBHIL_ISA", "").strip().lower() or supported[-1]
    if name not in supported:
        raise InputError(f"BNBHIL_ISA is {name!r}, but this processor runs {', '.join(supported)}")
    return name


@cache
def library(precision: Precision) -> Any:
    """float32 rounds as the firmware does. float64 is built for the instruction set in use."""
    sources = sorted(SOLVER.glob("*.c"))
    signatures: dict[str, tuple[Any, ...]] = dict(_SIGNATURES)
    if precision == "float32":
        path = host_library("solver-float32", [*sources, CSRC / "call.c"], flags=["-O3", *_LINK])
    else:
        name = instruction_set()
        signatures |= _DENSE_SIGNATURE
        sources += [source for source in sorted(CSRC.glob("*.c")) if source.name != "cpu.c"]
        flags = [*FLOAT64_FLAGS, *INSTRUCTION_SETS[name], *_LINK]
        flags += _GCC_FLAGS * _probe().bnb_compiler_is_gcc()
        path = host_library(f"solver-float64-{name}", sources, flags=flags)
    c = ctypes.CDLL(str(path))
    for function, (result, *arguments) in signatures.items():
        getattr(c, function).restype = result
        getattr(c, function).argtypes = arguments
    return c
