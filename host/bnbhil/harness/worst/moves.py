"""Ways to make a new state from slow ones."""

import numpy as np
from numpy.typing import NDArray

from bnbhil.harness.edges import log_uniform
from bnbhil.harness.planes import Planes, combine, components
from bnbhil.harness.states import curves
from bnbhil.harness.worst.pool import Pool
from bnbhil.problem import Array

ON_PLANE = 3e-7  # in widths of the box
HELD = 0.75  # the fraction of moves that keep to some of the planes that their state is on


def jumps(pool: Pool, random: np.random.Generator, parents: NDArray[np.int64]) -> Array:
    """Random steps in widths of the box: about as long as the parent's last, or of any scale."""
    count, free = len(parents), pool.edges.box.continuous
    size = np.where(
        random.random((count, 1)) < 0.6,
        pool.steps[parents, None] * random.lognormal(0.0, 1.2, (count, 1)),
        log_uniform(random, 1e-5, 0.3, count),
    )
    directions = random.normal(size=(count, len(free)))
    for place in pool.edges.box.previews.values():
        rough = directions[:, place]
        smooth = 4 * curves(random, count, rough.shape[1]) - 2
        # A forecast also moves as a whole, or stays.
        shapes = [rough, smooth, rough[:, :1], np.zeros(1)]
        directions[:, place] = np.choose(random.integers(4, size=(count, 1)), shapes)
    return np.asarray(np.minimum(size, 0.5) * directions * free)


def neighbours(pool: Pool, random: np.random.Generator, chosen: NDArray[np.int64]) -> Array:
    """A new state from the first of each row, by a move that is drawn for it."""
    edges, box, count = pool.edges, pool.edges.box, len(chosen)
    here, one, two = (pool.points[column] for column in chosen.T)
    far = pool.points[pool.pick(random, count, len(pool.heads))[:, 0]]
    jump = jumps(pool, random, chosen[:, 0])
    some = random.random(here.shape) < log_uniform(random, 0.5 / here.shape[1], 0.7, count)
    some[np.arange(count), random.integers(here.shape[1], size=count)] = True
    heads = random.random((count, 1)) < 0.5
    line, reshaped = np.where(heads, far - here, here - far), here.copy()
    for place in box.previews.values():
        stretch = _stretches(random, count, place.stop - place.start)
        whole = some[:, place].any(axis=1) & (random.random(count) < 0.6)
        some[whole, place] = stretch[whole]
        changes = random.random(count) < 1.2 / len(box.previews)
        reshaped[changes, place] = _reshaped(random, here[changes, place], stretch[changes])
    moves = [
        (0.15, here + jump * box.width),
        (0.10, here + jump * some * box.width),
        # Differences within a niche have its scale and its shape, however thin it is.
        (0.32, here + (one - two) * log_uniform(random, 0.03, 1.5, count)),
        (0.07, here + line * log_uniform(random, 1e-3, 1, count)),
        (0.1, np.where(some, np.where(heads, far, box.draw(random, count)), here)),
        # A symmetric model is slow in the mirrored state too, but not equally slow.
        (0.05, np.where(some | heads, box.low + box.high - here, here)),
        (0.3 if box.previews else 0.0, reshaped),
        (0.25, here),
    ]
    chances = np.array([chance for chance, _ in moves])
    kind = random.choice(len(moves), count, p=chances / chances.sum())
    points = np.array([moved for _, moved in moves])[kind, np.arange(count)]
    # Slow states lie on planes, to within rounding, and nearly every free move leaves those.
    held = random.integers(1, max(edges.planes.at_once, 2), count) * (random.random(count) < HELD)
    basis = edges.planes.project(random, here, held, blur=1.0, within=ON_PLANE)[1]
    points -= combine(basis, components(basis, (points - here) / box.width)) * box.width
    if (rest := kind == len(moves) - 1).any():
        points[rest] = by_planes(random, edges.planes, here[rest], jump[rest])
    return np.asarray(points)


def _stretches(random: np.random.Generator, count: int, length: int) -> NDArray[np.bool_]:
    """Masks of consecutive steps. Many reach an end of the horizon, or both."""
    ends = np.sort(random.integers(-length // 2, length + length // 2, (2, count, 1)), axis=0)
    first, last = np.clip(ends, 0, length - 1)
    return np.asarray((first <= np.arange(length)) & (np.arange(length) <= last))


def _reshaped(random: np.random.Generator, forecasts: Array, stretches: NDArray[np.bool_]) -> Array:
    """Each forecast a step earlier or later, or with a stretch made flatter, steeper or flat."""
    count, length = forecasts.shape
    steps = np.clip(np.arange(length) + random.choice([-1, 1], (count, 1)), 0, length - 1)
    mean = (forecasts * stretches).sum(axis=1, keepdims=True) / stretches.sum(axis=1, keepdims=True)
    kind = random.random((count, 1))
    scaled = mean + (forecasts - mean) * random.lognormal(-0.5, 1.0, (count, 1)) * (kind > 0.4)
    changed = np.where(kind < 0.8, scaled, np.take_along_axis(forecasts, steps, axis=1))
    return np.where(stretches, changed, forecasts)


def by_planes(random: np.random.Generator, planes: Planes, here: Array, jump: Array) -> Array:
    """Slides along some nearby planes, or changes the distances from them, or both."""
    count, width = len(here), planes.box.width
    taken = random.integers(min(planes.at_once, 8) or 1, size=count) + 1
    foot, basis = planes.project(random, here, taken, blur=1.0)
    kind = random.random((count, 1))
    along = (jump - combine(basis, components(basis, jump))) * (kind < 0.55)
    heights = components(basis, (here - foot) / width)
    zoom = random.lognormal(-1.0, 2.0, (count, 1)) * (random.random((count, 1)) > 0.15)
    zoom = zoom * (1 + random.normal(size=heights.shape) * log_uniform(random, 0.03, 3, count))
    heights *= np.where(kind < 0.4, 1.0, zoom)
    return np.asarray(foot + (along + combine(basis, heights)) * width)
