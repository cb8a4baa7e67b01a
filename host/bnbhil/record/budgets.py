"""Decides whether a record keeps its budgets for time, flash, RAM and stack."""

import math
from dataclasses import dataclass

from bnbhil.record.certificate import Certificate
from bnbhil.record.record import Record, Summary
from bnbhil.record.tally import summary_of
from bnbhil.text.figures import number, rounded, size

MODELLED_HZ = 84_000_000  # the emulator's clock, which a certificate's cycles are on


@dataclass(frozen=True)
class Gate:
    name: str
    ok: bool | None  # None: this target cannot tell
    used: str  # or why that is not known
    budget: str
    sentence: str = ""  # where the usual one does not fit

    @property
    def message(self) -> str:
        if self.sentence:
            return self.sentence
        if self.ok is None:
            return f"The budget of {self.budget} for {self.name} was not checked: {self.used}."
        verb = "within" if self.ok else "over"
        return f"The {self.name} is {self.used}, {verb} its budget of {self.budget}."


def check_budgets(record: Record, summary: Summary | None = None) -> list[Gate]:
    """A gate for each budget that is set. `summary` is the record's, if it is at hand."""
    budgets, footprint = record.budgets, record.footprint
    summary = summary or summary_of(record)
    times = (
        ("worst solve time", summary.cycles.worst, budgets.time_ms),
        ("mean solve time", summary.cycles.mean, budgets.mean_ms),
    )
    sizes = (
        ("flash use", footprint.flash_bytes, budgets.flash_bytes),
        ("RAM use", footprint.ram_bytes, budgets.ram_bytes),
        ("stack use", footprint.stack_bytes, budgets.stack_bytes),
    )
    gates = [_time_gate(record, name, cycles, ms) for name, cycles, ms in times if ms is not None]
    if record.certificate is not None and budgets.time_ms is not None:
        proven = _certified_gate(record.certificate, budgets.time_ms)
        # A board that misses the budget overrules the cycle model.
        gates = [proven, *(gate for gate in gates if proven.ok and gate.ok is False)]
    return gates + [_size_gate(name, used, most) for name, used, most in sizes if most is not None]


def _certified_gate(proof: Certificate, budget_ms: float) -> Gate:
    """What is not proven fails, unlike what a target cannot tell: a proof was asked for."""
    name, budget = "time of every state", f"{number(budget_ms, 6)} ms"
    bound, slowest = (1e3 * n / MODELLED_HZ for n in (proof.cycles, proof.witness_cycles))
    if slowest > budget_ms:
        used = f"{number(slowest, 4)} ms modelled"
        why = f"The budget of {budget} is missed: the state {proof.witness} takes {used}."
        return Gate(name, False, used, budget, why)
    used = f"at most {rounded(bound, math.ceil, 4)} ms modelled"
    if not proof.complete:
        why = f"The budget of {budget} is not proven for every state: the certificate has gaps."
        return Gate(name, False, "not proven", budget, why)
    if bound > budget_ms:
        why = f"The budget of {budget} is not proven: no state is known to miss it, but each"
        return Gate(name, False, used, budget, f"{why} is only shown to take {used}.")
    return Gate(name, True, used, budget, f"Every state is in time for the budget of {budget}.")


def _time_gate(record: Record, name: str, cycles: float, budget_ms: float) -> Gate:
    budget, ms = f"{number(budget_ms, 6)} ms", record.milliseconds(cycles)
    if not (record.steps or record.summary.solves):
        return Gate(name, None, "nothing was solved", budget)
    if not cycles and record.timing != "none":
        return Gate(name, None, "the cycle counter did not run", budget)
    if record.timing in ("measured", "modelled") and record.clock_hz:
        return Gate(name, ms <= budget_ms, f"{number(ms, 4)} ms {record.timing}", budget)
    if record.timing != "instructions":
        return Gate(name, None, "this target has no cycle counter", budget)
    # A count of instructions can show that a budget is missed, but never that it is met.
    if ms > budget_ms:
        return Gate(name, False, f"{number(ms, 4)} ms or more by instruction count", budget)
    return Gate(name, None, "this target counts instructions, not cycles", budget)


def _size_gate(name: str, used: int, limit: int) -> Gate:
    if not used:
        return Gate(name, None, "this target does not report it", size(limit))
    return Gate(name, used <= limit, size(used), size(limit))
