"""Compares a survey with real solves, and says what it proves."""

from collections.abc import Callable

import numpy as np

from bnbhil.certifier.probes import Probes
from bnbhil.certifier.space import Space
from bnbhil.certifier.survey import LOST, MATCHED, Spot, Survey
from bnbhil.problem import Answer, Array, Status
from bnbhil.record.certificate import Certificate, Extent
from bnbhil.solver import STATUSES

LISTED_PLACES = 10
LEAST_PROVEN = 1e-9  # of the box; less may be the rounding of a sum
LEAST_SAMPLE = 100  # of proven states, for a distribution
EMULATED_STATES = 200  # of each kind, at most
EMULATED_CYCLES = 30_000_000  # for each kind, about


class Witnesses:
    """Every solve that the emulator has timed."""

    def __init__(self, solve: Callable[[Array], Answer]) -> None:
        self._solve = solve
        self._answers: dict[tuple[float, ...], Answer] = {}

    def time(self, states: Array) -> list[int]:
        """The cycles of as many of the first states as are quick to time."""
        cycles: list[int] = []
        for state in states[:EMULATED_STATES]:
            if (key := tuple(state.tolist())) not in self._answers:
                self._answers[key] = self._solve(state)
            cycles.append(self._answers[key].cycles)
            if sum(cycles) > EMULATED_CYCLES:
                break
        return cycles

    def slowest(self) -> list[tuple[tuple[float, ...], Answer]]:
        return sorted(self._answers.items(), key=lambda item: -item[1].cycles)

    def extremes(self) -> list[tuple[float, ...]]:
        """The states with the most cycles, nodes and iterations."""
        return [
            max(self._answers, key=lambda state: getattr(self._answers[state], count))
            for count in ("cycles", "nodes", "iterations")
        ]


def conclude(
    survey: Survey, space: Space, probes: Probes, uniform: int, witnesses: Witnesses
) -> tuple[Certificate, list[str]]:
    """The certificate, and a sentence for each real solve that contradicts it.

    The first `uniform` probes are a uniform sample.
    """
    slowest = _places(survey.slowest, witnesses, bounded=True)
    doubtful = _places(survey.doubtful, witnesses, bounded=False)
    states, bounds = np.array(survey.probe_states), np.array(survey.probe_cycles)
    by_work = np.argsort(-probes.solved.work.astype(float), kind="stable")
    witnesses.time(probes.states[by_work])
    contradictions = [
        f"The solve at {probes.states[k].tolist()} is in none of the regions."
        for k in np.flatnonzero(states == LOST)[:1]
    ]
    for chosen in (by_work[states[by_work] == MATCHED], np.flatnonzero(states == MATCHED)):
        contradictions += [
            f"The solve at {probes.states[k].tolist()} takes {cycles:,} cycles, and the bound "
            f"of its region is {bounds[k]:,}."
            for k, cycles in zip(chosen, witnesses.time(probes.states[chosen]), strict=False)
            if cycles > bounds[k]
        ][:1]

    witness, answer = witnesses.slowest()[0]
    answers = [answer for _, answer in witnesses.slowest()]
    proven = survey.cycles, survey.nodes, survey.iterations
    found = (
        answer.cycles,
        max(int(probes.solved.nodes.max()), *(other.nodes for other in answers)),
        max(int(probes.solved.iterations.max()), *(other.iterations for other in answers)),
    )
    cycles, nodes, iterations = map(max, proven, found)
    covered = not survey.pending and not survey.undecided_parts
    if covered and (cycles, nodes, iterations) != proven:
        contradictions.append(f"Solves take {found} cycles, nodes and iterations, over {proven}.")

    unexplored, undecided = survey.unexplored(space), survey.all_undecided(space)
    rest = 1 - undecided - unexplored
    sampled = bounds[:uniform][states[:uniform] == MATCHED]
    enough = len(sampled) >= LEAST_SAMPLE
    percentiles = np.percentile(sampled, range(101), method="nearest") if enough else sampled[:0]
    infeasible = probes.solved.status[:uniform] == STATUSES.index(Status.INFEASIBLE)
    certificate = Certificate(
        complete=covered and not contradictions,
        cycles=cycles,
        nodes=nodes,
        iterations=iterations,
        regions=survey.all_regions(),
        proven=0.0 if contradictions or rest < LEAST_PROVEN else rest,
        undecided=undecided,
        unexplored=unexplored,
        witness=list(witness),
        witness_cycles=answer.cycles,
        undecided_places=sorted(doubtful, key=lambda place: -place.cycles),
        slowest_places=slowest,
        checked=int(np.isin(states, (MATCHED, LOST)).sum()),
        sampled=uniform,
        infeasible=float(infeasible.mean()),
        percentiles=percentiles.tolist(),
    )
    return certificate, contradictions


def _places(spots: list[Spot], witnesses: Witnesses, bounded: bool) -> list[Extent]:
    times = witnesses.time(np.array([spot.state for spot in spots[:LISTED_PLACES]]))
    return [
        Extent(
            low=spot.low,
            high=spot.high,
            state=spot.state,
            cycles=cycles,
            bound=int(spot.score) if bounded else 0,
        )
        for spot, cycles in zip(spots, times, strict=False)
    ]
