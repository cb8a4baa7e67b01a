"""`certify`: surveys the box, checks that against real solves, and judges the slowest states."""

import shlex
import time
from collections.abc import Callable
from contextlib import closing
from dataclasses import astuple
from itertools import zip_longest
from pathlib import Path

import numpy as np

from bnbhil.activity import doing, log
from bnbhil.certifier import engine, work
from bnbhil.certifier.conclusion import Witnesses, conclude
from bnbhil.certifier.plane import Plane
from bnbhil.certifier.probes import Probes, boundary_states
from bnbhil.certifier.snapshot import take_snapshot
from bnbhil.certifier.space import Space
from bnbhil.certifier.survey import Survey, Surveyor, new_survey
from bnbhil.errors import InputError, TargetError
from bnbhil.harness.campaign.batches import Crew
from bnbhil.harness.campaign.cluster import Cluster
from bnbhil.harness.campaign.workers import WorkerLost
from bnbhil.harness.edges import Edges
from bnbhil.harness.job import generator
from bnbhil.harness.recorder import Recorder
from bnbhil.harness.session import Place, Session
from bnbhil.harness.states import Box
from bnbhil.harness.worst.work import slow_states
from bnbhil.model import Model
from bnbhil.problem import Array
from bnbhil.solver import Answers, Solver
from bnbhil.toolchain.cache import fingerprint

SURVEY_FILE = "survey.json"
SAVING_SECONDS = 10
# The probes: a uniform sample of about this much work, and then edge, boundary and slow states.
SAMPLE_WORK, LEAST_SAMPLE, MOST_SAMPLE = 1e10, 1000, 20_000
HUNTED = 200
HUNT_SECONDS = 3.0  # counted, so that a resumed run finds the same states
# Where parts are not proven, a second hunt takes this share of the survey's time.
SECOND_HUNT, LONGEST_HUNT = 0.15, 120.0
JUDGED = 10
_IDENTITY = ("model, search or release", "box", "limits", "seed")
_FLAT_COST = (
    "The cost is flat in some direction, and a certificate can seldom follow the proximal "
    "iterations that this takes. A `weight` on each continuous input may avoid them."
)


def space_of(model: Model, box: Box) -> Space:
    return Space(model.parameter_names, box.low, box.high, model.levels)


class _Proof:
    def __init__(
        self, emulator: Session, recorder: Recorder, box: Box, space: Space, seed: int
    ) -> None:
        self._recorder, self._space, self._box, self._seed = recorder, space, box, seed
        job, problem = recorder.job, recorder.job.compiled.problem
        image = job.compiled.packed
        self._solver, self._limits = Solver(image), job.limits
        self.witnesses = Witnesses(lambda state: emulator.client.solve(state, job.limits, False))
        assert emulator.target.firmware is not None
        snapshot = take_snapshot(emulator.target.firmware, image.data, problem.p, job.limits)
        self._subject = work.Subject(snapshot, space)

        random = generator(seed, 5)
        cost = self._work_at(box.at(random.random((100, problem.p)))).mean() + 1
        self._uniform = int(np.clip(SAMPLE_WORK / cost, LEAST_SAMPLE, MOST_SAMPLE))
        sample = box.at(random.random((self._uniform, problem.p)))
        with doing("hunting for a witness"):
            self._hunted = slow = self._hunt(HUNT_SECONDS)[:HUNTED]
            edges = Edges(job.model, box).draw(random, self._uniform // 10)
            self._plane = Plane(space, slow[0], sample, self._work_at(sample))
            boundaries = boundary_states(space, sample[: self._uniform // 20], self._solve)
            states = np.vstack([sample, edges, boundaries, slow, self._plane.states])
            states = box.nearest(states).astype(np.float32).astype(float)
            self._probes = Probes(space, states, self._solve(states))
        sources = sorted([*engine.CSRC.iterdir(), *engine.CYCLE_MODEL.iterdir()])
        facts: list[list[Path | bytes | str]] = [
            [*sources, snapshot.flash],
            [box.low.tobytes(), box.high.tobytes()],
            [repr(astuple(job.limits))],
            [states.tobytes()],
        ]
        self._file = None if recorder.folder is None else recorder.folder / SURVEY_FILE
        self.survey = new_survey(" ".join(map(fingerprint, facts)), space, self._probes)

    def take_up(self, stored: Survey, folder: Path) -> None:
        marks = zip_longest(_IDENTITY, stored.identity.split(), self.survey.identity.split())
        if changed := [name for name, then, now in marks if then != now]:
            raise InputError(
                f"{folder} holds a certificate that differs in its {changed[0]}. "
                "Repeat its command to continue it, or choose another folder."
            )
        self.survey = stored
        self.witnesses.time(np.array(stored.witnesses))

    def explore(self, workers: work.Threads | Cluster, until: float) -> None:
        surveyor = Surveyor(self._subject, self._probes, self._work_at, workers)
        try:
            surveyor.advance(self.survey, self._keeper(until))
        finally:
            self._save()

    def hunt_again(self, surveyed: float) -> None:
        """Starts from the slowest states so far, and from those of the undecided parts."""
        if not (self.survey.pending or self.survey.undecided_parts):
            return
        seconds = min(SECOND_HUNT * surveyed, LONGEST_HUNT)
        spots = [spot.state for spot in self.survey.doubtful + self.survey.slowest]
        known = self._box.nearest(np.vstack([self._hunted, *spots]))
        with doing("hunting in the parts that are not proven"):
            states = self._hunt(seconds, known)
        solved = self._solve(states)
        self.witnesses.time(states[[solved.nodes.argmax(), solved.iterations.argmax()]])
        self.witnesses.time(states)

    def conclude(self) -> None:
        record = self._recorder.record
        with doing("comparing the certificate with real solves"):
            record.certificate, contradictions = conclude(
                self.survey, self._space, self._probes, self._uniform, self.witnesses
            )
        self.survey.witnesses = [list(state) for state in self.witnesses.extremes()]
        self._save()
        record.certificate.map = self._plane.map(self.survey)
        record.failures += [f"The certificate is wrong. {words}" for words in contradictions]
        if self.survey.pending and self._file is not None:
            record.notes.append(
                "The effort ran out. Use --resume with this folder to go on, or a smaller --box."
            )

    def mention_resuming(self) -> None:
        if self._file is not None:
            folder = shlex.quote(str(self._file.parent))
            log.warning("To continue, repeat the command with --resume %s", folder)

    def _keeper(self, until: float) -> Callable[[], bool]:
        """Says whether there is time left, and meanwhile shows the progress and saves it."""
        shown = saved = time.monotonic()

        def go_on() -> bool:
            nonlocal shown, saved
            now = time.monotonic()
            if now > shown + 0.2:
                shown = now
                self._recorder.progress(int(100 - 100 * self.survey.unexplored(self._space)), 100)
            if now > saved + SAVING_SECONDS:
                saved = now
                self._save()
            return now < until

        return go_on

    def _hunt(self, seconds: float, known: Array | None = None) -> Array:
        job = self._recorder.job
        image, limits = job.compiled.packed, job.limits
        slow = slow_states(
            job.model, image, seconds, self._seed, known, box=self._box, limits=limits
        )
        return slow[0].astype(np.float32).astype(float)

    def _save(self) -> None:
        if self._file is not None:
            self.survey.save(self._file)

    def _solve(self, states: Array) -> Answers:
        return self._solver.solve_many(states, self._limits)

    def _work_at(self, states: Array) -> Array:
        return self._solve(states).work.astype(float)


def record_certificate(
    session: Session,
    recorder: Recorder,
    box: Box,
    space: Space,
    seed: int,
    effort: float,
    crew: Crew,
    resume: bool,
) -> None:
    until, compiled = time.monotonic() + 60 * effort, recorder.job.compiled
    stored = _stored_survey(recorder.folder, resume)
    if "FLATS" in compiled.packed.features:
        log.warning(_FLAT_COST)
        recorder.record.notes.append(_FLAT_COST)
    with closing(Session(Place("emu"), compiled.image)) as emulator:
        emulator.load(compiled)
        proof = _Proof(emulator, recorder, box, space, seed)
        if stored is not None and recorder.folder is not None:
            proof.take_up(stored, recorder.folder)
        if box.condition:
            recorder.record.notes.append(
                f"The certificate is for the whole box, not only where {box.condition}."
            )
        started = time.monotonic()
        try:
            with closing(_workers(crew)) as workers:
                proof.explore(workers, until)
            proof.hunt_again(time.monotonic() - started)
        except WorkerLost as loss:
            proof.mention_resuming()
            raise TargetError(f"the cluster's workers keep dying: {loss}") from None
        except (TargetError, KeyboardInterrupt):
            proof.mention_resuming()
            raise
        proof.conclude()
        _judge_slowest(session, recorder, proof.witnesses)


def _stored_survey(folder: Path | None, resume: bool) -> Survey | None:
    """The one to go on with. An unfinished one is never replaced, as it may be hours of work."""
    if folder is None and resume:
        raise InputError("resuming needs the output folder of an earlier certificate")
    if folder is None or not (folder / SURVEY_FILE).is_file():
        if resume:
            raise InputError(f"there is no certificate to resume in {folder}")
        return None
    try:
        stored = Survey.load(folder / SURVEY_FILE)
    except InputError as error:
        raise InputError(f"{error}. Delete that file to start anew.") from None
    return stored if resume or (stored.pending and stored.all_regions()) else None


def _workers(crew: Crew) -> work.Threads | Cluster:
    from loky import cpu_count

    if crew.scheduler is not None:
        return Cluster(crew.scheduler, work.explore)
    return work.Threads(crew.workers or cpu_count())


def _judge_slowest(session: Session, recorder: Recorder, witnesses: Witnesses) -> None:
    counters, slowest = session.start_batch(0), witnesses.slowest()[:JUDGED]
    for rank, (state, _) in enumerate(slowest):
        step, _ = session.check(np.array(state), recorder.job.limits, rank)
        if rank == 0:
            recorder.save_case(step, "witness")
        recorder.add_step(step)
    session.end_batch(counters)
    recorder.add_counters(counters, len(slowest))
