"""Ways to make a new state from slow ones."""

import numpy as np
from numpy.typing import NDArray

from bnbhil.harness.edges import log_uniform
from bnbhil.harness.planes import Planes, combine, components
from bnbhil.harness.states import Box, curves
from bnbhil.harness.worst.forecasts import reshaped, stretches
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
    line = np.where(heads, far - here, here - far)
    for place in box.previews.values():
        stretch = stretches(random, count, place.stop - place.start)
        whole = some[:, place].any(axis=1) & (random.random(count) < 0.6)
        some[whole, place] = stretch[whole]
    moves = [
        (0.15, here + jump * box.width),
        (0.10, here + jump * some * box.width),
        # Differences within a niche have its scale and its shape, however thin it is.
        (0.32, here + (one - two) * log_uniform(random, 0.03, 1.5, count)),
        (0.07, here + line * log_uniform(random, 1e-3, 1, count)),
        (0.1, np.where(some, np.where(heads, far, box.draw(random, count)), here)),
        # A symmetric model is slow in the mirrored state too, but not equally slow.
        (0.05, np.where(some | heads, box.low + box.high - here, here)),
        (0.3, nudges(box, random, here)) if box.previews else (0.0, here),
        (0.25, here),
    ]
    points, kind = _one_each(random, moves)
    # Slow states lie on planes, to within rounding, and nearly every free move leaves those.
    held = random.integers(1, max(edges.planes.at_once, 2), count) * (random.random(count) < HELD)
    basis = edges.planes.project(random, here, held, blur=1.0, within=ON_PLANE)[1]
    points -= combine(basis, components(basis, (points - here) / box.width)) * box.width
    if (rest := kind == len(moves) - 1).any():
        points[rest] = by_planes(random, edges.planes, here[rest], jump[rest])
    return np.asarray(points)


def nudges(box: Box, random: np.random.Generator, here: Array) -> Array:
    """Each state with one forecast reshaped, or one value moved, or taken from another state.

    Among many parameters, a move of several at once nearly always loses.
    """
    count, places = len(here), list(box.previews.values())
    signals, shaped = np.arange(here.shape[1]), here.copy()
    which = random.integers(len(places), size=count)
    for index, place in enumerate(places):
        signals[place] = place.start
        shaped[which == index, place] = reshaped(random, here[which == index, place])
    column = random.integers(here.shape[1], size=(count, 1))
    step = box.width * random.normal(size=(count, 1)) * log_uniform(random, 3e-3, 1, count)
    signal = signals == signals[column]
    moves = [
        (0.7, shaped),
        (0.2, here + step * (np.arange(here.shape[1]) == column)),
        (0.07, here + step * signal),
        (0.03, np.where(signal, random.permutation(here), here)),
    ]
    return _one_each(random, moves)[0]


def _one_each(
    random: np.random.Generator, moves: list[tuple[float, Array]]
) -> tuple[Array, NDArray[np.int64]]:
    """For each state, its row of a move that is drawn by the chances, and which move that is."""
    chances, count = np.array([chance for chance, _ in moves]), len(moves[0][1])
    kind = random.choice(len(moves), count, p=chances / chances.sum())
    return np.array([moved for _, moved in moves])[kind, np.arange(count)], kind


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
