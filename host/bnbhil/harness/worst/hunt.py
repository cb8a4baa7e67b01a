"""`worst`: hunts in this process, then judges and times the finalists on the target."""

from collections.abc import Callable
from contextlib import closing
from dataclasses import replace

import numpy as np

from bnbhil.compiler import Image
from bnbhil.harness.edges import Edges
from bnbhil.harness.job import generator
from bnbhil.harness.recorder import MAX_FAILURES, Recorder
from bnbhil.harness.session import Place, Session
from bnbhil.harness.states import Box, RandomStates
from bnbhil.harness.worst.climb import MOVE_SECONDS, Probe, climb, scatter, search
from bnbhil.harness.worst.pool import Pool
from bnbhil.harness.worst.regions import Regions
from bnbhil.harness.worst.work import PER_WORK, WorkProbe
from bnbhil.problem import Array, Limits
from bnbhil.record import Step, WorstCase

CONFIDENCE = 0.99
SAVED_SLOWEST, SAVED_ERRORS = 10, 5
DISTINCT = 0.01  # saved cases differ by this fraction of some range
PILOT = 100  # samples, whose cost decides the size of the uniform sample

# In the counted seconds of work.py: what each stage may spend, and what its parts cost.
SAMPLING, JUDGING, ERRORS, SEARCHING, TIMING = 2.0, 5.0, 3.0, 44.0, 7.0
AFTER_INTERRUPT = 0.2
CHECKED_SOLVE, PER_MULTIPLICATION, SECOND_OPINION = 4e-4, 3e-10, 0.2
EMULATED_SOLVE, PER_CYCLE, SERIAL_SOLVE = 2e-3, 1e-8, 3e-2


class _Hunt:
    def __init__(
        self,
        native: Session,
        session: Session,
        recorder: Recorder,
        box: Box,
        seed: int,
        effort: float,
    ) -> None:
        self._native, self._session, self._recorder = native, session, recorder
        self._seed, self._effort, self._random = seed, effort, generator(seed, 1)
        job, problem = recorder.job, recorder.job.compiled.problem
        self._limits = job.limits
        image = Image(job.compiled.image, "float32", problem.p, len(problem.outputs), problem.n)
        self._probe = WorkProbe(image, job.limits)
        self._edges = Edges(job.model, box)
        self._regions = Regions(problem, box, self._probe.solution)
        self._slowest, self._errors = (Pool(self._edges, self._random) for _ in range(2))
        self._failures: list[Array] = []
        self.timed: dict[bytes, Step] = {}
        self._judged, self._spent = 0, 0.0

    def explore(self, samples: int | None) -> WorstCase:
        effort, random, regions = self._effort, self._random, self._regions
        samples = self._sample(samples)
        sampled, work = self._slowest.ranked()
        timed = self._time_best(sampled[:SAVED_SLOWEST], effort * TIMING / 10)[0]
        sample_cycles = max(self._step_at(point).cycles for point in timed)

        tried = scatter(self._error, self._errors, effort * JUDGING / 2, random)
        tried += climb(self._error, self._errors, regions, effort * ERRORS, random)
        tried += search(self._work, self._slowest, regions, effort * SEARCHING, random)

        # Work tracks cycles only roughly, so the last stretch is climbed on the target.
        finalists = Pool(self._edges, random)
        finalists.add(*self._time_best(self._slowest.finalists(), effort * TIMING * 0.7))
        tried += climb(_each(self._cycles), finalists, regions, effort * TIMING * 0.2, random)
        for point in self._failures:
            self._step_at(point)
        points, errors = self._errors.ranked()
        return WorstCase(
            samples=samples,
            refinements=tried,
            sample_work=int(work[0]),
            sample_cycles=sample_cycles,
            confidence=CONFIDENCE,
            fraction=1 - (1 - CONFIDENCE) ** (1 / samples),
            judged=self._judged,
            largest_errors=[self._step_at(point) for point in points[errors > 0][:SAVED_ERRORS]],
        )

    def keep_slowest(self) -> None:
        """After an interrupt: times the slowest state so far if that is quick, or else names it."""
        for point, work in list(zip(*self._slowest.ranked(), strict=True))[:1]:
            if PER_CYCLE * work <= AFTER_INTERRUPT:
                self._cycles(point)
            elif point.tobytes() not in self.timed:
                self._recorder.record.notes.append(
                    f"The slowest state so far was not timed. It takes {work:,.0f} work, at "
                    f"{point.tolist()}."
                )

    def _time_best(self, candidates: Array, budget: float) -> tuple[Array, Array]:
        """As many of the first candidates as the budget allows, and their times on the target."""
        times: list[float] = []
        until = self._spent + budget
        for point in candidates:
            times.append(self._cycles(point)[0])
            if self._spent > until:
                break
        return candidates[: len(times)], np.array(times)

    def _sample(self, samples: int | None) -> int:
        """Solves the uniform sample, and judges as much of it as the effort allows."""
        box = self._edges.box
        if samples is None:
            # The pilot is apart, since the bound holds for a size that is fixed beforehand.
            cost = self._work(box.draw(generator(0, 2), PILOT))[1].mean() + MOVE_SECONDS
            samples = max(PILOT, int(self._effort * SAMPLING / cost))
        states, until = RandomStates(box, samples, self._seed), self._effort * JUDGING / 2
        for first in range(0, samples, 1000):
            points = states.rows(first, min(samples - first, 1000))
            self._slowest.add(points, self._work(points)[0])
            errors = []
            for point in points:
                if until <= 0:
                    break
                error, cost = self._judge(point)
                errors.append(error)
                until -= cost
            if errors:
                self._errors.add(points[: len(errors)], np.array(errors))
        return samples

    def _work(self, points: Array) -> tuple[Array, Array]:
        scores, costs = self._probe(points)
        self._spend(costs.sum())
        return scores, costs

    def _error(self, points: Array) -> tuple[Array, Array]:
        return _each(self._judge)(points)

    def _judge(self, point: Array) -> tuple[float, float]:
        step, cost = _check(self._native, point, replace(self._limits, cycles=0))
        self._judged += 1
        if not step.passed and len(self._failures) < MAX_FAILURES // 10:
            self._failures.append(point)
        # At a borderline state the reference may rightly have another control altogether.
        error = 0.0 if step.verdict == "borderline" else step.control_error or 0.0
        return error, self._spend(cost)

    def _cycles(self, point: Array) -> tuple[float, float]:
        cost = EMULATED_SOLVE
        if (key := point.tobytes()) not in self.timed:
            self.timed[key], judging = _check(self._session, point, self._limits)
            cost += judging + PER_CYCLE * self.timed[key].cycles
            cost += 0.0 if self._session.place.in_process else SERIAL_SOLVE
        return self.timed[key].cycles or self.timed[key].work, self._spend(cost)

    def _step_at(self, point: Array) -> Step:
        self._cycles(point)
        return self.timed[point.tobytes()]

    def _spend(self, cost: float) -> float:
        before, self._spent = self._spent, self._spent + cost
        if int(before * 10) != int(self._spent * 10):
            total = self._effort * (SAMPLING + JUDGING + ERRORS + SEARCHING + TIMING)
            self._recorder.progress(min(int(100 * self._spent / total), 100), 100)
        return cost


def record_worst(
    session: Session, recorder: Recorder, box: Box, seed: int, effort: float, samples: int | None
) -> None:
    with closing(Session(Place("native"))) as native:
        native.load(recorder.job.compiled)
        hunt = _Hunt(native, session, recorder, box, seed, effort)
        counters = session.start_batch(0)
        try:
            recorder.record.worst = hunt.explore(samples)
            session.end_batch(counters)
        except KeyboardInterrupt:
            hunt.keep_slowest()
            raise
        finally:
            _record(list(hunt.timed.values()), recorder, box)
            recorder.add_counters(counters, len(hunt.timed))


def _each(probe: Callable[[Array], tuple[float, float]]) -> Probe:
    def many(points: Array) -> tuple[Array, Array]:
        scores, costs = np.array([probe(point) for point in points]).reshape(-1, 2).T
        return scores, costs

    return many


def _check(session: Session, theta: Array, limits: Limits) -> tuple[Step, float]:
    """A judged solve, and its cost."""
    before = session.reference_effort
    step, _ = session.check(theta, limits)
    reference = PER_MULTIPLICATION * (session.reference_effort - before)
    second = SECOND_OPINION * step.second_opinion
    return step, CHECKED_SOLVE + PER_WORK * step.work + reference + second


def _record(steps: list[Step], recorder: Recorder, box: Box) -> None:
    near = DISTINCT * (box.high - box.low)
    saved: list[Array] = []
    for rank, step in enumerate(sorted(steps, key=lambda step: (-step.cycles, -step.work))):
        step.index = rank
        theta = np.array(step.state + step.parameters)
        is_new = all((np.abs(theta - other) > near).any() for other in saved)
        if is_new and step.passed and len(saved) < SAVED_SLOWEST:
            recorder.save_case(step, "slow")
            saved.append(theta)
        recorder.add_step(step)
    for step in recorder.record.worst.largest_errors if recorder.record.worst else ():
        recorder.save_case(step, "error")
