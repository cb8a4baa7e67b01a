"""What the reports say about a certificate. Its times are modelled, whatever the target."""

import math
from collections.abc import Sequence

from bnbhil.record.budgets import MODELLED_HZ
from bnbhil.record.certificate import Certificate, Extent
from bnbhil.report.table import Table, facts
from bnbhil.report.units import Clock, count, number, percent, plural, vector
from bnbhil.report.view import View
from bnbhil.text.figures import rounded

CLOCK = Clock("modelled", MODELLED_HZ)


def claim(view: View, proof: Certificate) -> str:
    """The headline: what is proven, for how much of the box, and nothing more."""
    bound = (
        f"at most {time_bound(proof.cycles)} modelled, {plural(proof.nodes, 'node')} and "
        f"{plural(proof.iterations, 'iteration')}"
    )
    slowest = _time(proof.witness_cycles)
    if proof.complete:
        text = f"Every state of the box takes {bound}; the slowest found takes {slowest}."
    else:
        text = "The certificate is not complete. "
        if proof.proven > 0:
            text += (
                f"At least {rounded(100 * proof.proven, math.floor)}% of the box takes {bound}. "
            )
        if rest := _unproven(proof):
            text += f"Up to {rest}. "
        text += f"The slowest state found anywhere takes {slowest} modelled."
    if proof.infeasible == 1:
        text += " No state that was sampled is feasible."
    period = 1e3 * (view.record.model.dt or math.inf)
    if CLOCK.value(proof.witness_cycles) > period:
        text += f" That is late: the sampling period is {number(period)} ms."
    elif CLOCK.value(proof.cycles) > period:
        text += f" The bound does not prove the sampling period of {number(period)} ms."
    return text


def is_reassuring(view: View, proof: Certificate) -> bool:
    return proof.complete and CLOCK.value(proof.cycles) <= 1e3 * (view.record.model.dt or math.inf)


def tables(view: View, limit: int) -> list[Table]:
    proof = view.record.certificate
    if proof is None:
        return []
    undecided = _places(view, "Undecided places", proof.undecided_places[:limit])
    undecided.note = "Rounding may choose the solver's path there, so no bound is proven."
    slowest = _places(view, "Regions with the highest bound", proof.slowest_places[:limit])
    slowest.note = "A region lies within these ranges. Other states there may have another bound."
    return [table for table in (_facts(view, proof), slowest, undecided) if table]


def _facts(view: View, proof: Certificate) -> Table:
    spread = ", ".join(
        f"{time_bound(proof.percentiles[at])} for {at}%"
        for at in (50, 90, 99)
        if len(proof.percentiles) == 101
    )
    sample = f", estimated from {plural(proof.sampled, 'state')}"
    entries = {
        "Box": _ranges(view, view.record.model.low, view.record.model.high),
        "Regions": count(proof.regions),
        "Bound by volume": spread and f"{spread} of the proven part, estimated from a sample",
        "Infeasible": f"{percent(proof.infeasible)} of the box{sample}" if proof.sampled else "",
        "Slowest state found": _ranges(view, proof.witness, proof.witness),
        "Compared with": plural(proof.checked, "real solve") if proof.checked else "",
    }
    table = facts("Certificate", entries)
    table.note = CLOCK.meaning
    return table


def _places(view: View, title: str, places: Sequence[Extent]) -> Table:
    budget = view.record.budgets.time_ms or math.inf
    header: tuple[str, ...] = ("within", "bound", "slowest found", "at")
    if budget < math.inf:
        header += ("",)
    table = Table(title, header, text_columns=(0, 3, 4))
    for place in places:
        ranges = _ranges(view, place.low, place.high)
        outcome = ""
        if CLOCK.value(place.cycles) > budget:
            outcome = "over the budget"
        elif budget < math.inf and not 0 < CLOCK.value(place.bound) <= budget:
            outcome = "not proven in time"
        bound = time_bound(place.bound) if place.bound else "-"
        cells = ranges, bound, _time(place.cycles), vector(place.state), outcome
        table.add(*cells[: len(header)], tone="bad" if outcome else "")
    return table


def _ranges(view: View, lows: Sequence[float], highs: Sequence[float]) -> str:
    return ", ".join(
        f"{name} {number(low, 4)}" + (f" to {number(high, 4)}" if high > low else "")
        for name, low, high in zip([*view.states, *view.parameters], lows, highs, strict=False)
    )


def _unproven(proof: Certificate) -> str:
    parts = [
        f"{rounded(100 * fraction, math.ceil)}% {words}"
        for fraction, words in (
            (proof.undecided, "is undecided (rounding may choose the solver's path there)"),
            (proof.unexplored, "was not explored"),
        )
        if fraction > 0
    ]
    return ", and up to ".join(parts)


def _time(cycles: int) -> str:
    return CLOCK.text(CLOCK.value(cycles))


def time_bound(cycles: int) -> str:
    return f"{rounded(CLOCK.value(cycles), math.ceil)} ms"
