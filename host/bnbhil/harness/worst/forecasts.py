"""Ways to change a forecast.

Many plans cost nearly the same where its values nearly tie. Their order, and the scale of each gap
between them, then decide the solver's path.
"""

import numpy as np
from numpy.typing import NDArray

from bnbhil.harness.edges import log_uniform
from bnbhil.problem import Array


def stretches(random: np.random.Generator, count: int, length: int) -> NDArray[np.bool_]:
    """Masks of consecutive steps. Many reach an end of the horizon, or both."""
    ends = np.sort(random.integers(-length // 2, length + length // 2, (2, count, 1)), axis=0)
    first, last = np.clip(ends, 0, length - 1)
    return np.asarray((first <= np.arange(length)) & (np.arange(length) <= last))


def reshaped(random: np.random.Generator, forecasts: Array) -> Array:
    """Each row, changed in a way that is drawn for it. The sizes come from its own differences."""
    count, length = forecasts.shape
    rows, places = np.arange(count)[:, None], np.arange(length)
    within, way = stretches(random, count, length), random.choice([-1, 1], (count, 1))
    mean = (forecasts * within).sum(axis=1, keepdims=True) / within.sum(axis=1, keepdims=True)
    steeper = mean + (forecasts - mean) * random.lognormal(-0.5, 1.5, (count, 1))
    later = forecasts[rows, np.clip(places + way, 0, length - 1)]
    # What lies before the stretch, or after it, keeps its place in a sort.
    outside = np.where(within, 0, places - within.argmax(axis=1, keepdims=True))
    one, two, three = random.integers(length, size=(3, count, 1))
    a, b, c = (forecasts[rows, place] for place in (one, two, three))
    amount, spread = (b - c) * random.normal(size=(count, 1)), _spread(random, forecasts)
    shapes = [
        *(np.where(within, shape, forecasts) for shape in (mean, steeper, later)),
        forecasts[rows, np.lexsort((way * forecasts, outside))],
        np.where(places == one, b, np.where(places == two, a, forecasts)),
        spread - spread[rows, one] + a,
        np.where(places == one, b + amount * log_uniform(random, 1e-3, 1, count), forecasts),
        forecasts + amount * (places == one),
        forecasts + amount * (places == one) - amount * (places == one + way),
    ]
    return np.asarray(np.choose(random.integers(len(shapes), size=(count, 1)), shapes))


def _spread(random: np.random.Generator, forecasts: Array) -> Array:
    """Values in the same order, from zero up, with some of the gaps between them rescaled."""
    ranks = forecasts.argsort(axis=1)
    ordered = np.take_along_axis(forecasts, ranks, axis=1)
    gaps = np.diff(ordered, axis=1, prepend=ordered[:, :1])
    gaps *= random.lognormal(0.0, 1.5, gaps.shape) ** (random.random(gaps.shape) < 0.3)
    return np.take_along_axis(gaps.cumsum(axis=1), ranks.argsort(axis=1), axis=1)
