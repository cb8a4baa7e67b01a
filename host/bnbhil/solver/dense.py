"""Plain problems in float64, set up in C because the compiler takes milliseconds."""

import ctypes
from ctypes import c_char_p, c_double, c_uint32
from typing import Any

import numpy as np

from bnbhil.compiler import Precision, compile_problem
from bnbhil.compiler.ldp import FAR
from bnbhil.compiler.rows import CANCELLED
from bnbhil.compiler.switches import BIG_M
from bnbhil.interrupts import interruptible
from bnbhil.problem import MIQP, Answer, Limits
from bnbhil.problem.arrays import NO_BOUND
from bnbhil.problem.miqp import MAX_ROWS, MAX_VARIABLES
from bnbhil.solver.binding import Solver
from bnbhil.solver.call import CallResult, call
from bnbhil.solver.library import library

_RULES = (c_double * 4)(NO_BOUND, CANCELLED, BIG_M, FAR)  # dense_rules in csrc/dense.h
_FLOAT64 = np.dtype(np.float64)


class DenseProblem(ctypes.Structure):
    _fields_ = (
        *(("n", c_uint32), ("m", c_uint32)),
        *((name, c_char_p) for name in ("H", "f", "A", "lower", "upper", "lb", "ub", "is_binary")),
        ("constant", c_double),
    )


def solve_problem(
    problem: MIQP, precision: Precision, search: str = "fast", limits: Limits | None = None
) -> Answer:
    """One solve of a problem without parameters."""
    p = problem
    if precision == "float64" and search == "fast" and not (p.p or p.binary_rows):
        parts = (p.H, p.f, p.A, p.lower, p.upper, p.lb, p.ub, p.binary, p.constant, p.outputs)
        if answer := solve_dense(*parts, limits):
            return answer
    return Solver(interruptible(compile_problem, p, precision, search)).solve((), limits)


def solve_dense(
    H: Any = None,
    f: Any = None,
    A: Any = None,
    lower: Any = None,
    upper: Any = None,
    lb: Any = None,
    ub: Any = None,
    binary: Any = None,
    constant: float = 0.0,
    outputs: tuple[int, ...] = (),
    limits: Limits | None = None,
) -> Answer | None:
    """Takes the arguments of `MIQP` unchecked.

    None unless they are float64 arrays of the full shapes, and the plain case of csrc/dense.h.
    """
    if not (type(H) is type(f) is np.ndarray and (A is None or type(A) is np.ndarray)):
        return None
    n = f.size
    if not 0 < n <= MAX_VARIABLES or (m := 0 if A is None else A.size // n) > MAX_ROWS:
        return None
    parts: list[bytes | None] = []
    shapes = ((n, n), (n,), (m, n), (m,), (m,), (n,), (n,))
    for part, shape in zip((H, f, A, lower, upper, lb, ub), shapes, strict=True):
        if part is None:
            parts.append(None)
        elif type(part) is np.ndarray and part.shape == shape and part.dtype == _FLOAT64:
            parts.append(part.tobytes())  # row by row, however the array is stored
        else:
            return None
    if (is_binary := _mask(binary, n)) is None:
        return None
    problem = DenseProblem(n, m, *parts, is_binary, constant)
    solution, result = (c_double * n)(), CallResult()
    arguments = (ctypes.byref(problem), _RULES, solution, ctypes.byref(result))
    if not call(library("float64").dense_solve, limits, *arguments):
        return None
    x = np.array(solution)
    return result.answer(x, x[list(outputs)] if outputs else x[:0])


def _mask(indices: Any, count: int) -> bytes | None:
    """None unless these are distinct whole numbers below `count`."""
    if type(indices) is np.ndarray:
        indices = indices.tolist()
    if not (indices is None or isinstance(indices, list | tuple | range)):
        return None
    mask = bytearray(count)
    for j in indices or ():
        if type(j) is not int or not 0 <= j < count or mask[j]:
            return None
        mask[j] = True
    return bytes(mask)
