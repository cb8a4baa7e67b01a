"""Works through the cells of a box, and adds up what they show. It can be saved at any time.

Most of the work lies in a small part of the volume. So a cell is visited several times, and each
visit follows smaller regions. The next visit goes where it should prove most for its effort.
An explored cell with undecided parts gets a patient visit, which follows those too.
"""

import bisect
import math
import time
from collections import deque
from collections.abc import Callable
from typing import Any, NamedTuple, Protocol

import numpy as np
from pydantic import Field

from bnbhil.certifier.engine import DONE, CResult
from bnbhil.certifier.probes import Probes
from bnbhil.certifier.space import Cell, Space
from bnbhil.certifier.work import Findings, Order, Subject
from bnbhil.interrupts import undisturbed
from bnbhil.problem import Array
from bnbhil.record.base import Document, Part
from bnbhil.text.figures import vector

FIRST_CUTS = 2.5  # along each axis, as a power of two
MOST_FIRST_CELLS = 2048
# A first visit may take the time of about this many solves in the engine.
CELL_SOLVES = 300
LEAST_WORK, MOST_WORK = 30_000, 500_000  # of one solve
FIRST_REGIONS = 1 / 64  # of the cell: the smallest that it follows
# From one visit to the next, regions may be this much smaller, and the effort this much larger.
FINER, LONGER = 8, 4
LONGEST = 3  # the level from which the effort stays, and a cell that exceeds it is halved
NEARLY_DONE = 1e-3  # of a cell; with less left, all regions are followed
LEAST_SHARE = 0.03  # of what is left, that a visit is expected to prove
SMALLEST_CELL = 1e-7  # of a sheet; one that is still too much work is left undecided
# Times the most work of a real solve. Beyond that, a path that rests on rounding is most likely
# going round in circles that no state takes, and would set the bound of the whole box.
PLAUSIBLE = 1.5
# Outcomes within rounding that a patient visit follows a region through.
PATIENCE = 24
MOST_TRIES = LONGEST + 4  # for a patient visit that runs out of effort
# Patience is costly and raises the bound. So once the certificate cannot be complete, it is spent
# only on cells of which this share is undecided.
WIDE_SHARE = 0.05
HALVED_GAP = 1e-3  # of a sheet; if patience leaves more undecided, it may settle half of the cell
KEPT_SPOTS = 64
KEPT_CORNERS = 20_000

UNSEEN, MATCHED, UNDECIDED, LOST = range(4)


class Spot(Part):
    """A state in a region or in an undecided part, and a box around that."""

    state: list[float]
    low: list[float]
    high: list[float]
    score: float  # a region's bound, or the solver's work at an undecided state


class Pending(NamedTuple):
    """A cell that is not finished, and the best that its visits have shown."""

    sheet: int
    low: tuple[float, ...]
    high: tuple[float, ...]
    level: int = 0
    unexplored: float = 1.0  # fractions of the cell
    undecided: float = 0.0
    regions: int = 0
    price: float = 0.0  # the effort that the next visit is expected to take for each volume
    tries: int = 0  # is to a patient visit's effort what the level is to another's

    @property
    def cell(self) -> Cell:
        return Cell(self.sheet, self.low, self.high)

    @property
    def is_explored(self) -> bool:
        return self.unexplored == 0

    @property
    def has_only_thin_gaps(self) -> bool:
        return self.is_explored and self.undecided < WIDE_SHARE


class Survey(Document):
    """All that is known so far. Volumes are fractions of the box. The count of regions and the
    undecided volume are those of the finished cells."""

    identity: str  # a fingerprint of each thing that decides the regions and the probes
    patience: int = PATIENCE
    pending: deque[Pending]
    regions: int = 0
    cycles: int = 0
    nodes: int = 0
    iterations: int = 0
    undecided_parts: int = 0  # finished cells that are not all proven
    undecided: float = 0.0
    slowest: list[Spot] = Field(default_factory=list)
    doubtful: list[Spot] = Field(default_factory=list)
    corners: list[list[float]] = Field(default_factory=list)  # of regions, a few from each cell
    witnesses: list[list[float]] = Field(default_factory=list)  # the slowest states that were timed
    probe_cycles: list[int]  # the bound at each probe
    probe_states: list[int]  # UNSEEN to LOST

    def unexplored(self, space: Space) -> float:
        return sum(it.unexplored * it.cell.volume for it in self.pending) / len(space.sheets)

    def all_undecided(self, space: Space) -> float:
        so_far = sum(it.undecided * it.cell.volume for it in self.pending)
        return self.undecided + so_far / len(space.sheets)

    def all_regions(self) -> int:
        return self.regions + sum(it.regions for it in self.pending)


class Workers(Protocol):
    @property
    def width(self) -> int: ...

    def submit(self, subject: Subject, order: Order, /) -> Any:
        """Starts `work.explore`. What it returns has `done()`."""

    def result(self, future: Any) -> Any: ...


def new_survey(identity: str, space: Space, probes: Probes) -> Survey:
    count = min(len(space.sheets) * 2 ** (FIRST_CUTS * len(space.axes)), MOST_FIRST_CELLS)
    cells, blank = space.cells(count), [0] * len(probes.states)
    # Scattered, so that the part that is finished first is typical of the rest.
    order = np.random.default_rng(0).permutation(len(cells))
    pending = deque(Pending(*cells[k]) for k in order)
    return Survey(identity=identity, pending=pending, probe_cycles=blank, probe_states=blank)


class Surveyor:
    def __init__(
        self, subject: Subject, probes: Probes, work_at: Callable[[Array], Array], workers: Workers
    ) -> None:
        self._subject, self._space, self._probes = subject, subject.space, probes
        self._work_at, self._workers = work_at, workers
        typical = np.clip(np.median(probes.solved.work), LEAST_WORK, MOST_WORK)
        self._effort = int(CELL_SOLVES * typical)
        self._plausible = PLAUSIBLE * float(probes.solved.work.max())

    def advance(self, survey: Survey, go_on: Callable[[], bool]) -> None:
        """Until no cell is pending or `go_on` says no. A cell is pending until it is added."""
        flying: dict[Pending, tuple[Any, Any]] = {}
        while survey.pending and go_on():
            futile = []
            for it in survey.pending:
                if len(flying) >= 2 * self._workers.width:
                    break
                if it in flying:
                    continue
                if survey.undecided_parts and it.has_only_thin_gaps:
                    futile.append(it)
                    continue
                chosen = self._probes.within(it.cell)
                order = self._order(it, chosen, survey.patience * it.is_explored)
                flying[it] = chosen, self._workers.submit(self._subject, order)
            for it in futile:
                with undisturbed():
                    survey.pending.remove(it)
                    self._give_up(survey, it)
            ready = [it for it, (_, future) in flying.items() if future.done()]
            for it in ready:
                chosen, future = flying.pop(it)
                findings = self._workers.result(future)
                with undisturbed():
                    survey.pending.remove(it)
                    self._add(survey, it, chosen, findings)
            if not ready:
                time.sleep(0.002)

    def _order(self, it: Pending, chosen: Any, patience: int) -> Order:
        effort = self._effort * LONGER ** min(it.tries if patience else it.level, LONGEST)
        is_last = it.unexplored < NEARLY_DONE
        least = 0.0 if is_last else it.cell.volume * FIRST_REGIONS / FINER**it.level
        plausible = np.inf if patience else self._plausible
        return Order(it.cell, self._probes.packed(chosen), patience, int(effort), least, plausible)

    def _add(self, survey: Survey, it: Pending, chosen: Any, findings: Findings) -> None:
        result, cell = CResult.from_buffer_copy(findings.result), it.cell
        is_settled = not result.undecided and not result.unexplored
        if it.is_explored and not is_settled:
            # A patient visit ends at its first undecided part, so it counts only if there is none.
            self._after_patience(survey, it, result)
            return
        too_long = result.ending != DONE and it.level >= LONGEST
        hopeless = too_long and not (cell.low and cell.volume > SMALLEST_CELL)
        self._add_regions(survey, cell, result)
        self._add_probes(survey, chosen, findings.probes, hopeless or not result.unexplored)
        unproven = min((result.undecided_volume + result.unexplored_volume) / cell.volume, 1.0)
        explored = Pending(*cell, it.level + 1, 0.0, unproven, result.regions)
        if is_settled:
            survey.regions += result.regions
            survey.doubtful = self._outside(cell, survey.doubtful)
        elif not result.unexplored:
            tries = int(math.log(max(LONGER * result.effort / self._effort, 1), LONGER))
            _queue(survey, [self._for_patience(explored, tries)])
        elif hopeless:
            self._give_up(survey, explored)
            self._doubt_all(survey, cell)
        else:
            it = _after_visit(it, result, unproven)
            _queue(survey, _halves(it) if too_long else [it._replace(level=it.level + 1)])

    def _for_patience(self, it: Pending, tries: int) -> Pending:
        gap = (it.undecided + NEARLY_DONE**2) * it.cell.volume
        return it._replace(tries=tries, price=self._effort * LONGER**tries / gap)

    def _after_patience(self, survey: Survey, it: Pending, result: CResult) -> None:
        cell, again = it.cell, self._for_patience(it, it.tries + 1)
        if not result.undecided and it.tries < LONGEST:
            _queue(survey, [again])
        elif cell.low and it.undecided >= max(WIDE_SHARE, HALVED_GAP / cell.volume):
            _queue(survey, _halves(Pending(*cell, it.level - 1, it.undecided, 0.0, it.regions)))
            survey.doubtful = self._outside(cell, survey.doubtful)
        elif cell.low and not result.undecided and it.tries < MOST_TRIES:
            _queue(survey, _halves(again))
        else:
            self._give_up(survey, it)
            if self._outside(cell, survey.doubtful) == survey.doubtful:
                self._doubt_all(survey, cell)

    def _give_up(self, survey: Survey, it: Pending) -> None:
        survey.regions += it.regions
        survey.undecided_parts += 1
        survey.undecided += it.undecided * it.cell.volume / len(self._space.sheets)

    def _outside(self, cell: Cell, spots: list[Spot]) -> list[Spot]:
        if not spots:
            return spots
        middles = np.mean([(spot.low, spot.high) for spot in spots], axis=1)
        inside = set(cell.holding(*self._space.locate(middles)))
        return [spot for k, spot in enumerate(spots) if k not in inside]

    def _add_probes(self, survey: Survey, chosen: Any, probes: Any, finished: bool) -> None:
        states = np.select([probes["undecided"], probes["matched"]], [UNDECIDED, MATCHED], LOST)
        for k, cycles, state in zip(chosen, probes["cycles"], states, strict=True):
            if survey.probe_states[k] != LOST and (finished or state != UNDECIDED):
                survey.probe_cycles[k], survey.probe_states[k] = int(cycles), int(state)

    def _add_regions(self, survey: Survey, cell: Cell, result: CResult) -> None:
        axes = len(cell.low)

        def found(spots: Any) -> Array:
            kept = sorted((spot for spot in spots if spot.key > 0), key=lambda spot: -spot.key)
            return np.array([spot.x[:axes] for spot in kept]).reshape(len(kept), axes)

        survey.cycles = max(survey.cycles, result.cycles)
        survey.nodes = max(survey.nodes, result.nodes)
        survey.iterations = max(survey.iterations, result.iterations)
        if len(survey.corners) < KEPT_CORNERS:
            survey.corners += self._space.states(cell.sheet, found(result.corners)).tolist()
        if result.regions:
            points = result.slowest_centre, result.slowest_low, result.slowest_high
            state, low, high = self._space.states(cell.sheet, np.array(points)[:, :axes]).tolist()
            spot = Spot(state=state, low=low, high=high, score=result.cycles)
            survey.slowest = _best(survey.slowest, spot)
        if result.undecided:
            box = np.array([result.undecided_low[:axes], result.undecided_high[:axes]])
            self._add_doubt(survey, cell, found(result.doubtful), box)

    def _doubt_all(self, survey: Survey, cell: Cell) -> None:
        box = np.array([cell.low, cell.high])
        self._add_doubt(survey, cell, box.mean(axis=0)[None], box)

    def _add_doubt(self, survey: Survey, cell: Cell, points: Array, box: Array) -> None:
        """At the point with the most work."""
        states = self._space.states(cell.sheet, points)
        work = self._work_at(states)
        low, high = self._space.states(cell.sheet, box).tolist()
        spot = Spot(state=states[work.argmax()].tolist(), low=low, high=high, score=work.max())
        survey.doubtful = _best(survey.doubtful, spot)


def _queue(survey: Survey, cells: list[Pending]) -> None:
    """The cheapest go first, but thin gaps wait until all else is done."""
    for it in cells:
        bisect.insort(survey.pending, it, key=lambda it: (it.has_only_thin_gaps, it.price))


def _after_visit(it: Pending, result: CResult, unproven: float) -> Pending:
    """The next visit is expected to prove the same share of what is left as this one did."""
    volume, before = it.cell.volume, it.unexplored + it.undecided
    if unproven <= before:
        unexplored = min(result.unexplored_volume / volume, unproven)
        it = it._replace(
            unexplored=unexplored, undecided=unproven - unexplored, regions=result.regions
        )
    share = max(1 - unproven / before, LEAST_SHARE) if before else LEAST_SHARE
    return it._replace(price=result.effort / (share * (it.unexplored + NEARLY_DONE**2) * volume))


def _halves(it: Pending) -> list[Pending]:
    """Either half may hold all that is not proven."""
    halves = []
    for half in it.cell.parts(2):
        growth = min(it.cell.volume / half.volume, 1 / (it.unexplored + it.undecided or 1))
        shares = it.unexplored * growth, it.undecided * growth
        halves.append(Pending(*half, it.level, *shares, it.regions // 2, it.price, it.tries))
    return halves


def _best(spots: list[Spot], new: Spot) -> list[Spot]:
    """Visits of one cell find the same places again, give or take rounding."""
    if len(spots) == KEPT_SPOTS and new.score <= spots[-1].score:
        return spots
    distinct: dict[str, Spot] = {}
    for spot in sorted([*spots, new], key=lambda spot: -spot.score):
        distinct.setdefault(vector(spot.low + spot.high), spot)
    return list(distinct.values())[:KEPT_SPOTS]
