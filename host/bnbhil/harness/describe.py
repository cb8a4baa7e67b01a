"""The parts of a record that say what was run, on what."""

import math
import platform
import zlib
from datetime import UTC, datetime
from importlib.metadata import version

from bnbhil import footprint
from bnbhil.check.tolerance import TOLERANCE
from bnbhil.errors import BnbhilError
from bnbhil.harness.job import Job
from bnbhil.harness.session import Session
from bnbhil.library.size import measure_library
from bnbhil.record import Budgets, Footprint, Kind, ModelInfo, Provenance, Record, Settings, Step
from bnbhil.solver import Solver
from bnbhil.toolchain.firmware import Firmware, build_firmware, compiler_version

_REFERENCES = ("daqp", "PySCIPOpt", "highspy")


def empty_record(kind: Kind, session: Session, job: Job, budgets: Budgets | None) -> Record:
    hello, limits = session.client.hello, job.limits
    given = budgets.model_dump(exclude_none=True) if budgets else {}
    notes = [*job.model.notes, *_deadline_notes(job, hello.clock_hz)]
    if kind in ("worst", "certify", "replay"):
        if kind != "replay" and (job.model.budgets | given).get("mean_ms") is not None:
            notes.append(
                "The budget for the mean was not checked, as these states are chosen for being "
                "slow. A run or a sweep checks it."
            )
        given["mean_ms"] = None
    return Record(
        kind=kind,
        passed=False,
        timing=hello.timing,
        clock_hz=hello.clock_hz,
        notes=notes,
        model=_model_info(job),
        settings=Settings(
            search=job.search,
            node_limit=limits.nodes,
            iteration_limit=limits.iterations,
            abs_gap=limits.abs_gap,
            rel_gap=limits.rel_gap,
            budget_cycles=limits.cycles,
            tolerance=TOLERANCE["float32"],
        ),
        provenance=Provenance(
            created=datetime.now(UTC).isoformat(timespec="seconds"),
            bnbhil=version("bnbhil"),
            target=job.place.port or job.place.target,
            chip=hello.chip,
            protocol=hello.protocol,
            firmware_build=hello.build,
            compiler=compiler_version() if session.target.firmware else "",
            problem_hash=f"{zlib.crc32(job.compiled.image):08x}",
            reference=", ".join(f"{name} {version(name)}" for name in _REFERENCES),
            host=f"{platform.system()} {platform.machine()}, Python {platform.python_version()}",
        ),
        budgets=Budgets.model_validate(job.model.budgets | given),
        steps=[],
    )


def _deadline_notes(job: Job, clock_hz: int) -> list[str]:
    if not (job.limits.cycles and clock_hz):
        return []
    reserve = Solver(job.compiled.packed).reserve_cycles
    words = f"The deadline is within the solver's reserve of {1e3 * reserve / clock_hz:.2g} ms"
    return [f"{words}, so every solve stops at once."] if job.limits.cycles <= reserve else []


def failure(record: Record, step: Step) -> str:
    """A failed step as a sentence."""
    place = f"{'Step' if record.kind in ('run', 'montecarlo') else 'State'} {step.index}"
    if step.episode is not None:
        place += f" of loop {step.episode}"
    if step.budget_cycles != record.settings.budget_cycles:
        place += f", with a deadline of {record.milliseconds(step.budget_cycles):g} ms,"
    saved = f" Saved as {step.case}." if step.case else ""
    return f"{place} failed as {step.verdict}: {step.reason}.{saved}"


class Meter:
    """Asks for the memory in use at the start, since the target may be gone at the end."""

    def __init__(self, session: Session, job: Job) -> None:
        image = job.compiled.image
        self._memory = session.client.memory()
        self._firmware = _firmware_with(session, image) if self._memory.flash_bytes else None
        self._library = {} if self._firmware is None else _library_size(job)
        self.footprint(0)  # the slow part is cached, so that an interrupted run ends at once
        self.notes = []
        if self._memory.flash_bytes and self._firmware is None:
            self.notes.append(
                "The footprint is what the flashed firmware reports. It is not this release's "
                "build for this model, so its flash may hold another problem."
            )

    def footprint(self, stack_bytes: int) -> Footprint:
        memory = self._memory
        stack_bytes = stack_bytes or memory.stack_bytes
        if self._firmware is not None:
            sizes = footprint.measure(self._firmware, memory.arena_used_bytes, stack_bytes)
            return Footprint.model_validate(sizes | self._library)
        if not memory.flash_bytes:
            return Footprint()
        return Footprint(
            flash_bytes=memory.flash_bytes,
            ram_bytes=memory.static_bytes + memory.arena_used_bytes + stack_bytes,
            static_bytes=memory.static_bytes,
            arena_bytes=memory.arena_used_bytes,
            stack_bytes=stack_bytes,
        )


def _library_size(job: Job) -> dict[str, int]:
    try:
        sizes = measure_library(job.model, job.compiled.packed)
    except BnbhilError:  # `export` says why; a run does not need the library
        return {}
    return {f"library_{name}": sizes[name] for name in ("flash_bytes", "ram_bytes")}


def _firmware_with(session: Session, image: bytes) -> Firmware | None:
    """The firmware that has this image built in, if the target runs its code."""
    if session.target.firmware is not None:
        return session.target.firmware if session.built_in == image else build_firmware(image)
    try:
        firmware = build_firmware(image)
    except BnbhilError:  # a flashed board needs no toolchain
        return None
    return firmware if firmware.build_id == session.client.hello.build else None


def _model_info(job: Job) -> ModelInfo:
    model, problem = job.model, job.compiled.problem
    low, high = model.parameter_box()
    boxed = all(map(math.isfinite, [*low, *high]))
    inputs = zip(model.input_names, problem.outputs, strict=True)
    entries = {name for at in model.previews.values() for name in model.parameter_names[at]}
    shown = {*model.parameter_names, *model.previews, *model.input_names} - entries
    return ModelInfo(
        name=model.name,
        dt=model.dt,
        horizon=model.horizon,
        state_names=list(model.state_names),
        parameter_names=list(model.parameter_names[job.compiled.states :]),
        previews={name: at.stop - at.start for name, at in model.previews.items()},
        input_names=list(model.input_names),
        binary_inputs=[name for name, j in inputs if j in problem.binary],
        low=low.tolist() if boxed else [],
        high=high.tolist() if boxed else [],
        variables=problem.n,
        rows=problem.m,
        binaries=len(problem.binary) + len(problem.binary_rows),
        image_bytes=len(job.compiled.image),
        constants={name: value for name, value in model.constants.items() if math.isfinite(value)},
        units={name: unit for name, unit in model.units.items() if name in shown},
        bounds={
            name: (_finite(ends[0]), _finite(ends[1]))
            for name, ends in model.bounds.items()
            if name in shown
        },
    )


def _finite(value: float) -> float | None:
    return value if math.isfinite(value) else None
