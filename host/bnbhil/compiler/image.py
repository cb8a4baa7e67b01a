"""Rounds a least-distance problem once, and packs it as bnb_image.h describes."""

from collections.abc import Sized
from dataclasses import dataclass, field
from itertools import compress
from typing import Any, Literal

import numpy as np

from bnbhil.compiler.ldp import LeastDistance
from bnbhil.compiler.offset import as_squares
from bnbhil.compiler.probing import Implication
from bnbhil.compiler.rows import direction
from bnbhil.compiler.rules import checked, way_back
from bnbhil.compiler.switches import Condition
from bnbhil.errors import InputError
from bnbhil.problem import Array

Precision = Literal["float32", "float64"]

MAGIC = b"BNBI"
VERSION = 2
BLOCK = 4
PROBING, SHORTLIST, LOOKAHEAD, SCREENING = 1, 2, 4, 8
GAINS, PENALTIES, ENUMERATION, ORDER = 16, 32, 64, 128
MAX_ROWS = 32767
MAX_PARAMETERS_OF_FORMAT_1 = 64
# The parts of the solver that bnb_internal.h can leave out, each with its BNB_WITH_ macro.
FEATURES = (
    "SWITCHES",
    "SUMS",
    "LINEAR",
    "KINKS",
    "FLATS",
    "PAIRS",
    "FINISHES",
    "ENUMERATION",
    "RELAXATION",
)

_REALS = {"float32": "<f4", "float64": "<f8"}
_HEADER = np.dtype("S4,<u2,<u2,<u4" + ",<u2" * 8 + ",<u4" * 5 + ",<f4" * 2)
_EXTENSION = "<f4,<f4,<f4" + ",<u2" * 8 + ",<u4"


@dataclass(frozen=True)
class Image:
    """A compiled problem, and the counts that a caller of the solver needs."""

    data: bytes = field(repr=False)
    precision: Precision
    parameters: int
    outputs: int
    variables: int
    features: tuple[str, ...] = FEATURES  # those that it needs

    @property
    def defines(self) -> dict[str, int]:
        """The macros for a solver that is built for this image alone."""
        parts = {f"BNB_WITH_{name}": int(name in self.features) for name in FEATURES}
        techniques = int(np.frombuffer(self.data, _HEADER, 1)[0][4])
        return parts | {"BNB_WITH_VALIDATION": 0, "BNB_TECHNIQUES": techniques}


def _padded(vector: Array) -> Array:
    return np.append(vector, np.zeros(-len(vector) % BLOCK))


def _shortened(numbers: Array, bits: int) -> Array:
    """Numbers that need few digits pack into less flash without the others."""
    fractions, exponents = np.frexp(numbers)
    return np.ldexp(np.round(fractions * 2**bits), exponents - bits)


class _Coefficients:
    """The pool of numbers that the other sections point into."""

    def __init__(self, dimension: int) -> None:
        self._dimension = dimension
        self._parts = [np.zeros(0)]
        self._count = 0
        self._vectors: dict[bytes, tuple[tuple[int, int], float]] = {}

    def add(self, numbers: Any) -> int:
        """Their start."""
        self._parts.append(np.ravel(numbers))
        self._count += len(self._parts[-1])
        return self._count - len(self._parts[-1])

    def add_vector(self, vector: Array) -> tuple[int, int]:
        """Stores its theta part and then its u part. Gives its start, and the u part's length."""
        normal = _padded(np.trim_zeros(vector[: self._dimension], "b"))
        place = self.add(np.append(vector[self._dimension :], normal)), len(normal)
        key, scale = direction(vector)
        self._vectors.setdefault(key, (place, scale))
        return place

    def add_multiple(self, vector: Array) -> tuple[tuple[int, int], float]:
        """The place of a stored vector, and the factor that makes it this one."""
        key, scale = direction(vector)
        if key not in self._vectors:
            self.add_vector(vector)
        place, stored = self._vectors[key]
        return place, scale / stored

    def values(self) -> Array:
        return np.concatenate(self._parts) + 0.0  # a negative zero would pack worse


def pack(ldp: LeastDistance, precision: Precision, version: int) -> Image:
    if len(ldp.rows) > MAX_ROWS:
        raise InputError(f"the problem compiles to {len(ldp.rows)} rows; the limit is {MAX_ROWS}")
    real, n = _REALS[precision], ldp.dimension
    variables, parameters = len(ldp.forms), len(ldp.offset) - 1
    if version == 1 and (ldp.missing.any() or parameters > MAX_PARAMETERS_OF_FORMAT_1):
        why = "a cost that does not curve" if ldp.missing.any() else f"{parameters} parameters"
        raise InputError(f"the firmware is too old for {why}: update it with `bnbhil flash`")
    has_linear = ldp.linear.any() or ldp.missing.any() or len(ldp.kinks)
    linear = _padded(ldp.linear[:, -1] if has_linear else np.zeros(0))
    pool = _Coefficients(n)
    pool.add(linear)

    has_normal = ldp.rows[:, :n].any(axis=1) | (np.arange(len(ldp.rows)) < ldp.leading)
    order = np.argsort(~has_normal, kind="stable")
    sides = (2 * np.argsort(order)[:, None] + [0, 1]).ravel()
    enumerates = bool(ldp.flags & ENUMERATION)
    tightest = _tightest([] if enumerates else ldp.conditions, sides)
    probes = ldp.weights.probes(list(tightest), ldp.limits) if ldp.weights else {}
    counts = {side // 2: count for (_, side), (count, _) in probes.items() if count}
    rows = []
    for i in order:
        rows.append((*ldp.limits[i], _shortened(ldp.noise[i], 4), *pool.add_vector(ldp.rows[i])))
        if ldp.weights and i in counts:
            pool.add(_shortened(ldp.weights.matrix[i, : counts[i]], 16))
    finishes = {} if version == 1 else _finishes(ldp, pool)
    forms, factors = _forms(ldp, pool, list(finishes), shared=version > 1)
    extension = b""
    added: list[tuple[Any, str]] = []
    if version == 1:
        forms += [(form[-1], 0, 0, pool.add(form[:-1]), 0, 0) for form in ldp.offset]
    else:
        positive, negative, rest = as_squares(ldp.offset)
        forms.append((rest[-1], 0, 0, pool.add(rest[:-1]), 0, 0))
        priced = np.flatnonzero(ldp.linear[:, :-1].any(axis=1))
        prices = ldp.linear[: priced.max(initial=-1) + 1, :-1]
        allowed, safe = checked(ldp, precision)
        extra = pool.add(_shortened(allowed[has_normal], 6))
        for part in (factors, positive, negative, prices):
            pool.add(part)
        inverses = _inverses(ldp, pool)
        scales = np.column_stack([ldp.scaling.centre, ldp.scaling.factor])
        flat = np.flatnonzero(ldp.missing)
        flats = np.column_stack([ldp.missing[flat], ldp.intervals, flat])
        counted: tuple[Sized, ...] = (
            scales,
            positive,
            negative,
            prices,
            flats,
            ldp.kinks,
            finishes,
            inverses,
        )
        extension = _section(
            [(ldp.scaling.cost_unit, *safe, *map(len, counted), extra)], _EXTENSION
        )
        added = [
            (scales, f"{real},{real}"),
            (flats, f"{real},{real},{real},<u4"),
            (ldp.kinks, f"{real},{real}"),
            (list(finishes.values()), "<u2,<u2,<u4,<u4"),
            (inverses, f"{real},<u2,<u2,<u2,<u2"),
        ]
    several = sorted((c for c in ldp.conditions if len(c.slacks) > 1), key=lambda c: max(c.slacks))
    spans = np.searchsorted([literal for literal, _ in tightest], np.arange(2 * ldp.switches + 1))
    implications = [
        (limit, sides[key[1]], *probes.get(key, (0, 0))) for key, limit in tightest.items()
    ]
    sums, terms = _sums(ldp.conditions if enumerates else several, sides)
    coefficients = pool.values()
    _check_range(ldp, coefficients, precision)

    sections = [
        (rows, f"{real},{real},{real},<u4,<u4"),
        (forms, f"{real},{real},{real},<u4,<u2,<u2"),
        (ldp.outputs, "<u2"),
        (spans, "<u4"),
        (implications, f"{real},<u2,u1,u1"),
        (sums, f"{real},<u4,<u4"),
        (terms, f"{real},<u4"),
        *added,
        (coefficients, real),
    ]
    with np.errstate(over="ignore"):  # a limit beyond the range is no limit
        body = extension + b"".join(_section(*section) for section in sections)
    header = (
        *(MAGIC, version, np.dtype(real).itemsize, _HEADER.itemsize + len(body), ldp.flags),
        *(n, parameters, variables, len(ldp.outputs), len(rows), has_normal.sum()),
        *(ldp.switches, len(implications), len(sums), len(terms), len(coefficients), len(linear)),
        *ldp.reach(),
    )
    data = np.array([header], _HEADER).tobytes() + body
    needed = (ldp.switches, len(sums), has_linear, len(ldp.kinks), ldp.missing.any(), ldp.pairs)
    features = tuple(compress(FEATURES, (*needed, len(finishes), enumerates, not enumerates)))
    return Image(data, precision, parameters, len(ldp.outputs), variables, features)


def _forms(
    ldp: LeastDistance, pool: _Coefficients, finished: list[int], shared: bool
) -> tuple[list[tuple[float, ...]], list[float]]:
    """Each variable's form and its factor. A bounded one is a multiple of its bounds' row."""
    sources = {j: k + 1 for k, j in enumerate(ldp.binary)}
    finishes = {j: ldp.switches + k + 1 for k, j in enumerate(finished)}
    forms: list[tuple[float, ...]] = []
    ratios = {pair.backward: pair.ratio for pair in ldp.pairs}
    factors = [ratios.get(j, 1.0) for j in range(len(ldp.forms))]
    for j, form in enumerate(ldp.forms):
        if j in sources:
            forms.append((0, 0, 1, 0, 0, sources[j]))
            continue
        if shared and j not in ratios:
            place, factors[j] = pool.add_multiple(form[:-1])
        else:
            place = pool.add_vector(form[:-1] / factors[j])
        forms.append((form[-1], *ldp.bounds[j], *place, finishes.get(j, 0)))
    return forms, factors


def _finishes(ldp: LeastDistance, pool: _Coefficients) -> dict[int, tuple[int, int, int, int]]:
    finishes = {}
    for j in sorted({*ldp.kinked, *ldp.levels} - set(ldp.binary)):
        count, levels = ldp.kinked.count(j), ldp.levels.get(j, ())
        finishes[j] = (ldp.kinked.index(j) if count else 0, count, len(levels), pool.add(levels))
    return finishes


def _inverses(ldp: LeastDistance, pool: _Coefficients) -> list[tuple[float, ...]]:
    opposite = {pair.forward: pair.backward + 1 for pair in ldp.pairs}
    inverses: list[tuple[float, ...]] = []
    for row, j in zip(way_back(ldp), ldp.relaxed, strict=False):
        first, last = np.flatnonzero(row[:-1])[[0, -1]]
        pool.add(row[first : last + 1])
        inverses.append((row[-1], first, last + 1 - first, j, opposite.get(j, 0)))
    return inverses


def _section(items: Any, layout: str) -> bytes:
    dtype = np.dtype(layout, align=True)
    array = np.zeros(len(items), dtype)  # zeros, so that padding is the same every time
    for name in dtype.names or ():
        array[name] = [item[int(name[1:])] for item in items]
    if not dtype.names:
        array[:] = items
    return array.tobytes() + bytes(-array.nbytes % 8)


def _tightest(conditions: list[Condition], sides: Any) -> dict[Implication, float]:
    """The limits that single literals put on sides, in the image's order."""
    tightest: dict[Implication, float] = {}
    for condition in conditions:
        if len(condition.slacks) == 1:
            key = (next(iter(condition.slacks)), condition.side)
            tightest[key] = min(condition.limit, tightest.get(key, np.inf))
    # Last rows first. Probing goes the other way, and so meets a test before the row that it sets.
    return dict(sorted(tightest.items(), key=lambda item: (item[0][0], -sides[item[0][1]])))


def _sums(
    conditions: list[Condition], sides: Any
) -> tuple[list[tuple[float, int, int]], list[tuple[float, int]]]:
    sums: list[tuple[float, int, int]] = []
    terms: list[tuple[float, int]] = []
    for condition in conditions:
        terms += [(max(slack, 1e-37), lit) for lit, slack in sorted(condition.slacks.items())]
        sums.append((condition.limit, int(sides[condition.side]), len(terms)))
    return sums, terms


def _check_range(ldp: LeastDistance, coefficients: Array, precision: Precision) -> None:
    slacks = [s for c in ldp.conditions if len(c.slacks) > 1 for s in c.slacks.values()]
    numbers = [
        coefficients,
        ldp.forms[:, -1],
        ldp.offset.ravel() * ldp.scaling.cost_unit,
        ldp.kinks.ravel(),
        ldp.noise,
        np.minimum(ldp.limits, 0).ravel(),
    ]
    numbers += [np.array(slacks), np.array([condition.limit for condition in ldp.conditions])]
    largest = np.abs(np.concatenate(numbers)).max(initial=0)
    if not largest < np.finfo(precision).max / 16:
        raise InputError(
            f"the compiled problem holds the number {largest:.3g}, which {precision} cannot "
            "compute with: rescale the cost or the variables"
        )
