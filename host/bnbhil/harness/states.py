"""Where a campaign's states come from: a box, a table or an array."""

import hashlib
import os
import tempfile
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import cached_property, lru_cache
from itertools import islice
from numbers import Real
from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray

from bnbhil.errors import InputError
from bnbhil.harness.job import generator
from bnbhil.harness.options import Ranges
from bnbhil.model import Model
from bnbhil.model.conditions import state_test
from bnbhil.problem import Array, arrays
from bnbhil.text.suggest import did_you_mean
from bnbhil.text.tables import read_table

Where = str | Sequence[str] | None
Draw = Callable[[np.random.Generator, int], Array]
LARGEST = float(np.finfo(np.float32).max)
LEAST_ALLOWED, PILOT_DRAWS = 1e-4, 200_000  # the least fraction of a box, and the draws to tell
_ROWS_AT_ONCE = 4096
_BLOCK = 256


class Items(Protocol):
    """Numbered rows, of which any stretch can be had at any time."""

    @property
    def count(self) -> int: ...

    @property
    def identity(self) -> str:
        """Differs whenever the rows do."""

    def rows(self, first: int, count: int) -> Array: ...


class Box:
    """The states that can be drawn: each parameter's range or levels, and a condition on them."""

    def __init__(self, model: Model, ranges: Ranges | None = None, where: Where = ()) -> None:
        names, self.previews = model.parameter_names, model.previews
        self.low, self.high = (np.array(side) for side in model.parameter_box())
        places = self.previews | {name: slice(j, j + 1) for j, name in enumerate(names)}
        ranges = ranges or {}
        # A whole forecast goes first, so that one of its entries can have a range of its own.
        for name in sorted(ranges, key=lambda name: name not in self.previews):
            if name not in places:
                raise InputError(
                    f"the box names '{name}', which is not one of {', '.join(_plain_names(model))}"
                    + did_you_mean(name, list(places))
                )
            ends = [ranges[name]] * 2 if isinstance(ranges[name], Real) else ranges[name]
            low, high = arrays.matrix(f"the range of {name}", ends, 1, 2)[0]
            if low > high:
                raise InputError(f"the range of {name} is {low:g} to {high:g}: put the lower first")
            self.low[places[name]], self.high[places[name]] = low, high
        for name, place in places.items():
            if not np.abs([self.low[place], self.high[place]]).max() <= LARGEST:
                raise InputError(
                    f"{name} has no finite range to draw from: give it `range` in the model, "
                    f"or use --box {name}=LOW:HIGH"
                )
        self._levels, levels = {}, model.levels
        for j, name in enumerate(names):
            if name in levels:
                inside = [v for v in levels[name] if self.low[j] <= v <= self.high[j]]
                if not inside:
                    raise InputError(f"the range of {name} holds none of its levels")
                self._levels[j] = np.array(sorted(inside))
        self.continuous = self.high > self.low  # the parameters that can move by a little
        self.continuous[list(self._levels)] = False
        self.width = np.where(self.high > self.low, self.high - self.low, 1.0)
        self._dwells = {
            name: (names.index(f"{name}_prev"), names.index(f"{name}_wait"), least)
            for name, least in model.dwells.items()
        }
        self._test = state_test(model, where or ())
        self.condition = self._test.text if self._test else ""

    @property
    def is_plain(self) -> bool:
        """Whether each parameter is drawn on its own, and every draw is kept."""
        return not (self.previews or self._dwells or self._test)

    def at(self, fractions: Array) -> Array:
        """The points at these fractions of each range. Levels have equal parts of theirs."""
        points = self.low + fractions * (self.high - self.low)
        for j, levels in self._levels.items():
            which = np.minimum(fractions[..., j] * len(levels), len(levels) - 1)
            points[..., j] = levels[which.astype(int)]
        return points

    def allows(self, points: Array) -> NDArray[np.bool_]:
        """Which points of the box meet the condition, and have a dwell history that can occur."""
        allowed = self._test(points) if self._test else np.ones(len(points), dtype=bool)
        for last, wait, least in self._dwells.values():
            for level, steps in least.items():
                allowed = allowed & ((points[:, last] != level) | (points[:, wait] < max(steps, 1)))
        return allowed

    @cached_property
    def allowed_fraction(self) -> float:
        """An estimate. It raises if there is too little to draw from."""
        random, hits, tried = generator(0, 4), 0, 0
        while hits < 2000 and tried < PILOT_DRAWS:
            hits += int(self.allows(self._candidates(random, _ROWS_AT_ONCE)).sum())
            tried += _ROWS_AT_ONCE
        if hits >= LEAST_ALLOWED * tried:
            return hits / tried
        needs = [f"meet the condition `{self.condition}`"] if self._test else []
        needs += [f"have a {name}_wait that can follow their {name}_prev" for name in self._dwells]
        raise InputError(
            f"{hits or 'none'} of {tried:,} states drawn from the box {' and '.join(needs)}, and "
            f"1 in {1 / LEAST_ALLOWED:,.0f} is needed. Narrow the box with --box NAME=LOW:HIGH, "
            "or fix a value with --box NAME=VALUE"
        )

    @property
    def notes(self) -> list[str]:
        """For the record of the states that are drawn."""
        percent = float(f"{100 * self.allowed_fraction:.2g}")
        note = f"States are drawn where {self.condition}: about {percent:g}% of the box."
        return [note] if self.condition else []

    def draw(self, random: np.random.Generator, count: int) -> Array:
        """Random states that are allowed."""
        if self.is_plain:
            return self._candidates(random, count)
        kept, missing = [np.zeros((0, len(self.low)))], count
        while missing > 0:
            size = min(int(1.2 * missing / self.allowed_fraction) + 8, _ROWS_AT_ONCE)
            points = self._candidates(random, size)
            kept.append(points[self.allows(points)])
            missing -= len(kept[-1])
        return np.vstack(kept)[:count]

    def nearest(self, points: Array) -> Array:
        """The points moved into the ranges, and onto the levels."""
        points = np.clip(points, self.low, self.high)
        for j, levels in self._levels.items():
            points[:, j] = levels[np.abs(points[:, j, None] - levels).argmin(axis=1)]
        return points

    def reach(self, starts: Array, goals: Array) -> Array:
        """From allowed starts to their goals, or as far towards them as is allowed."""
        points = self.nearest(goals)
        if (barred := ~self.allows(points)).any():
            inside, outside = starts[barred], points[barred]
            start, way = inside.copy(), outside - inside
            gone = np.zeros((len(start), 1))
            for halvings in range(1, 25):
                trial = self.nearest(start + (gone + 0.5**halvings) * way)
                allowed = self.allows(trial)
                inside[allowed] = trial[allowed]
                gone[allowed] += 0.5**halvings
            points[barred] = inside
        return points

    def _candidates(self, random: np.random.Generator, count: int) -> Array:
        """Half of them have smooth forecasts, and half have each entry drawn on its own."""
        fractions = random.random((count, len(self.low)))
        if self.previews:
            smooth = np.flatnonzero(random.random(count) < 0.5)
            for place in self.previews.values():
                fractions[smooth, place] = curves(random, len(smooth), place.stop - place.start)
        return self.at(fractions)


def curves(random: np.random.Generator, count: int, length: int) -> Array:
    """Smooth rows between 0 and 1, from nearly flat to full height, with up to two waves."""
    half_waves = random.uniform(0.0, [[1], [2], [4]], (count, 3, 1))
    angles = np.pi * (half_waves * np.linspace(0, 1, length) + 2 * random.random((count, 3, 1)))
    shapes = (random.random((count, 3, 1)) * np.cos(angles)).sum(axis=1)
    shapes -= shapes.min(axis=1, keepdims=True)
    shapes /= np.maximum(shapes.max(axis=1, keepdims=True), 1e-12)
    heights = random.random((count, 1))
    return np.asarray(heights * shapes + (1 - heights) * random.random((count, 1)))


class RandomStates:
    """Drawn from the box, or by `edges` if that is given."""

    def __init__(self, box: Box, count: int, seed: int, edges: Draw | None = None) -> None:
        self._box, self.count, self._seed, self._edges = box, count, seed, edges
        self.identity = f"{count} in {box.low.tolist()} to {box.high.tolist()}, seed {seed}"
        self.identity += f", where {box.condition}" * bool(box.condition) + ", edges" * bool(edges)
        self._block = lru_cache(1)(self._draw_block)

    def rows(self, first: int, count: int) -> Array:
        if self._box.is_plain and not self._edges:
            random = generator(self._seed)
            assert isinstance(random.bit_generator, np.random.PCG64)
            random.bit_generator.advance(first * len(self._box.low))  # one draw for each number
            return self._box.draw(random, count)
        blocks = range(first // _BLOCK, (first + count - 1) // _BLOCK + 1)
        return np.vstack([self._block(block) for block in blocks])[first % _BLOCK :][:count]

    def _draw_block(self, block: int) -> Array:
        """These states take varying numbers of draws, so each block has a stream of its own."""
        return (self._edges or self._box.draw)(generator(self._seed, 5, block), _BLOCK)


class GivenStates:
    """Read and checked to the end before the first solve, and kept in a temporary file."""

    def __init__(self, model: Model, states: Any, **table_options: str | None) -> None:
        is_file = isinstance(states, str | os.PathLike)
        blocks = _read(model, states, table_options) if is_file else [full_rows(model, states)]
        self._width = len(model.parameter_names)
        self._file = tempfile.TemporaryFile()  # noqa: SIM115 (it lives until `close`)
        digest = hashlib.sha256()
        self.count = 0
        try:
            for block in blocks:
                data = block.tobytes()
                digest.update(data)
                self._file.write(data)
                self.count += len(block)
        except BaseException:
            self.close()
            raise
        self.identity = digest.hexdigest()

    def close(self) -> None:
        self._file.close()

    def rows(self, first: int, count: int) -> Array:
        size = 8 * self._width
        self._file.seek(first * size)
        return np.frombuffer(self._file.read(count * size)).reshape(count, self._width)


def full_rows(model: Model, states: Any) -> Array:
    """Rows of all the parameters. Those that the rows lack start as in the scenario."""
    defaults, known = model.default_parameters(), len(model.state_names)
    width = arrays.count_columns(states)
    if width not in (known, len(defaults)):
        more = f", or {len(defaults)} with the other parameters" if len(defaults) > known else ""
        raise InputError(
            f"a state has {width} values, but needs {known} ({', '.join(model.state_names)}){more}"
        )
    given = arrays.matrix("states", states, arrays.count_rows(states, width), width)
    if not len(given):
        raise InputError("there are no states")
    for i, j in np.argwhere(np.abs(given) > LARGEST):
        raise InputError(f"states[{i}][{j}] is {given[i, j]:g}, which is too large for float32")
    return np.hstack([given, np.tile(defaults[width:], (len(given), 1))])


def _plain_names(model: Model) -> list[str]:
    """The parameters, with each forecast named once."""
    return list(dict.fromkeys(name.partition("[")[0] for name in model.parameter_names))


def _read(model: Model, path: Any, options: Mapping[str, str | None]) -> Iterable[Array]:
    """A column with a forecast's own name fills the entries that have no column or value."""
    names, known = (*model.parameter_names, *model.previews), len(model.state_names)
    defaults = model.default_parameters()
    table = read_table(path, names[:known], names[known:], units=model.units, **options)
    while rows := list(islice(table, _ROWS_AT_ONCE)):
        block = np.array([row.values for row in rows], dtype=float)
        for i, j in np.argwhere(np.abs(block) > LARGEST):
            raise InputError(
                f"{path}: line {rows[i].line}, column '{names[j]}': "
                f"{block[i, j]:g} is too large for float32"
            )
        for column, (name, place) in enumerate(model.previews.items(), len(defaults)):
            entries = np.where(np.isnan(block[:, place]), block[:, column, None], block[:, place])
            block[:, place], absent = entries, np.isnan(entries)
            for i, k in np.argwhere(absent & ~absent.all(axis=1, keepdims=True)):
                raise InputError(
                    f"{path}: line {rows[i].line} has no value for {name}[{k}]. Give all of "
                    f"{name}[0] to {names[place][-1]}, or a column '{name}' for the rest"
                )
        block = block[:, : len(defaults)]
        yield np.where(np.isnan(block), defaults, block)
