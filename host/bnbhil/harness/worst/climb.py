"""Looks for high values of a score that is constant on cells and jumps between them."""

from collections.abc import Callable

import numpy as np

from bnbhil.harness.planes import MAX_AT_ONCE, NEAREST
from bnbhil.harness.worst.moves import by_planes, jumps, neighbours, nudges
from bnbhil.harness.worst.pool import Pool
from bnbhil.harness.worst.regions import Regions
from bnbhil.problem import Array

# The scores of some states, and what each cost to find out.
Probe = Callable[[Array], tuple[Array, Array]]

FINAL_NICHES = 6
GENERATIONS, USUAL, LARGEST = 400, 12, 512  # a climb's batches, and their sizes
MOVE_SECONDS = 1e-5
BROOD = 6  # states that are made from one region's facets
BY_FACETS, FACET_TIME = 0.5, 0.3  # the most that those take of a batch's states, and of its time
SCATTERING = 0.1  # the fraction of a search that goes to edge states
START_SECONDS = 5.0  # a search of n * n times this has n starts
TOGETHER, BEST_NICHES = 0.35, 12  # the fraction of it that then goes to the best niches of all
WALKING = 0.8  # the fraction of a search that walks, if it does
STRIDES, FEWEST_WALKERS = 10_000, 4  # the moves that each walker should get
FIRST_SLACK, LAST_SLACK = 0.025, 0.015  # the fraction of its score that it typically gives up


def search(
    probe: Probe, pool: Pool, regions: Regions, budget: float, random: np.random.Generator
) -> int:
    """Scatters and climbs. Returns how many states it tried.

    A niche soon fills with the first slow states that are met there, and they hide narrower ones
    beside them. So a long search starts several times, each time with other niches.
    Long forecasts give the box too many dimensions for niches, so most of their search is a walk.
    """
    box, tried = pool.edges.box, 0
    if box.previews and box.continuous.sum() > MAX_AT_ONCE:
        walking, budget = WALKING * budget, (1 - WALKING) * budget
        tried += scatter(probe, pool, SCATTERING * budget, random)
        tried += walk(probe, pool, walking - SCATTERING * budget, random)
    starts = max(1, round((budget / START_SECONDS) ** 0.5))
    together = TOGETHER * budget * (starts > 1)
    each = (budget - together) / starts
    for start in range(starts):
        own = Pool(pool.edges, random) if start else pool
        try:
            tried += scatter(probe, own, SCATTERING * each, random)
            tried += climb(probe, own, regions, (1 - SCATTERING) * each, random)
        finally:
            if start and len(own.points):
                pool.add(own.points, own.scores, own.steps)
    return tried + climb(probe, pool, regions, together, random, BEST_NICHES)


def scatter(probe: Probe, pool: Pool, budget: float, random: np.random.Generator) -> int:
    """Adds edge states to the pool. Returns how many it tried."""
    spent, tried, count = 0.0, 0, 1
    while spent < budget:
        points = pool.edges.draw(random, count)
        scores, costs = probe(points)
        pool.add(points, scores)
        cost = costs.sum() + 3 * MOVE_SECONDS * count
        spent, tried = spent + cost, tried + count
        count = _next_count(count, cost, budget / 20, budget - spent)
    return tried


def climb(
    probe: Probe,
    pool: Pool,
    regions: Regions,
    budget: float,
    random: np.random.Generator,
    widest: float = np.inf,
) -> int:
    """Tries neighbours of the pool's states, in ever fewer niches. Returns how many it tried."""
    box = pool.edges.box
    spent, tried, count, cost = 0.0, 0, 1, 0.0
    while spent < budget:
        left = 1 - spent / budget
        niches = FINAL_NICHES * max(min(len(pool.heads), widest) / FINAL_NICHES, 1) ** left
        chosen = pool.pick(random, count, niches)
        parents, points = chosen[:, 0], neighbours(pool, random, chosen)
        allowed, cost = FACET_TIME * cost, MOVE_SECONDS * count
        for first in range(0, int(BY_FACETS * count), BROOD):
            brood = slice(first, first + BROOD)
            parents[brood] = parents[first]
            planes, seconds = regions.around(pool.points[parents[first]])
            here, jump = pool.points[parents[brood]], jumps(pool, random, parents[brood])
            points[brood] = by_planes(random, planes or pool.edges.planes, here, jump)
            if (cost := cost + seconds) > allowed:
                break
        points = box.reach(pool.points[parents], points)
        steps = np.abs((points - pool.points[parents]) / box.width * box.continuous).max(axis=1)
        scores, costs = probe(points)
        pool.add(points, scores, np.clip(steps / 2, NEAREST, 0.1))
        cost += costs.sum()
        spent, tried = spent + cost, tried + len(points)
        count = _next_count(count, cost, budget / GENERATIONS, budget - spent)
    return tried


def walk(probe: Probe, pool: Pool, budget: float, random: np.random.Generator) -> int:
    """Anneals from the best niches, each by itself. Returns how many states it tried."""
    box, each = pool.edges.box, probe(pool.points[pool.heads[:1]])[1][0] + MOVE_SECONDS
    count = int(np.clip(budget / (each * STRIDES), FEWEST_WALKERS, LARGEST))
    starts = np.resize(pool.heads, count)
    here, scores = pool.points[starts], pool.scores[starts]
    best, highest, spent, tried = here.copy(), scores.copy(), each, 0
    try:
        while spent < budget:
            slack = FIRST_SLACK * (LAST_SLACK / FIRST_SLACK) ** (spent / budget)
            points = box.reach(here, nudges(box, random, here))
            found, costs = probe(points)
            taken, higher = found >= scores * random.random(count) ** slack, found > highest
            here[taken], scores[taken] = points[taken], found[taken]
            best[higher], highest[higher] = points[higher], found[higher]
            spent, tried = spent + costs.sum() + MOVE_SECONDS * count, tried + count
    finally:
        pool.add(best, highest)
    return tried


def _next_count(count: int, cost: float, aim: float, left: float) -> int:
    """The size of a batch that costs about `aim`, and no more than is left."""
    each = cost / count
    return max(1, int(min(max(aim / each, USUAL), left / each, 2 * count, LARGEST)))
