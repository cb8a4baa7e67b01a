"""Explores one cell, in a thread of this process or on a cluster."""

import threading
import uuid
from concurrent.futures import Future, ThreadPoolExecutor, wait
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from bnbhil.certifier.engine import CCell, CParameter, CProbe, CResult, Explorer
from bnbhil.certifier.snapshot import Snapshot
from bnbhil.certifier.space import Cell, Space

PROBE = np.dtype(CProbe)

_worker = threading.local()


@dataclass(frozen=True, eq=False)
class Subject:
    """What is to be certified."""

    snapshot: Snapshot
    space: Space
    key: str = field(default_factory=lambda: uuid.uuid4().hex)


class Order(NamedTuple):
    cell: Cell
    probes: NDArray[Any]  # of PROBE
    patience: int
    effort: int
    least_volume: float = 0.0  # of a region that is followed, as a fraction of a sheet
    plausible_cycles: float = np.inf


class Findings(NamedTuple):
    result: bytes  # a CResult
    probes: NDArray[Any]


def explore(subject: Subject, order: Order, running: list[CCell] | None = None) -> Findings:
    """The cell is added to `running`, where setting its effort to 0 stops it."""
    if getattr(_worker, "key", None) != subject.key:
        _worker.explorer, _worker.key = Explorer(subject.snapshot), subject.key
    space, cell, probes = subject.space, order.cell, order.probes.copy()
    parameters = [CParameter(-1, value, 0) for value in space.sheets[cell.sheet]]
    for axis, j in enumerate(space.axes):
        parameters[j] = CParameter(axis, space.middle[axis], space.radius[axis])
    request = CCell(
        cell.low,
        cell.high,
        (CParameter * len(parameters))(*parameters),
        probes.ctypes.data,
        *(len(space.axes), len(parameters), len(probes)),
        *(order.patience, order.least_volume, order.plausible_cycles, order.effort),
    )
    running = [] if running is None else running
    running.append(request)
    try:
        result: CResult = _worker.explorer.explore(request)
    finally:
        running.remove(request)
    return Findings(bytes(result), probes)


class Threads:
    """The engine does not hold the interpreter's lock, so threads use every core."""

    def __init__(self, width: int) -> None:
        self.width = width
        self._executor = ThreadPoolExecutor(width)
        self._running: list[CCell] = []
        self._flying: set[Future[Findings]] = set()

    def submit(self, subject: Subject, order: Order) -> Future[Findings]:
        future = self._executor.submit(explore, subject, order, self._running)
        self._flying.add(future)
        return future

    def result(self, future: Future[Findings]) -> Findings:
        self._flying.discard(future)
        return future.result()

    def close(self) -> None:
        self._executor.shutdown(wait=False, cancel_futures=True)
        while left := [future for future in self._flying if not future.done()]:
            for request in list(self._running):
                request.effort = 0
            wait(left, 0.01)
