"""Rows, variables and amounts in the user's words, where the problem knows them."""

from bnbhil.problem import MIQP
from bnbhil.problem.miqp import origin_of
from bnbhil.problem.origin import Label

SHORT_HORIZON = 10  # up to here, its length is seldom the cause of trouble


def row_label(problem: MIQP, i: int) -> Label:
    labels = origin_of(problem).rows
    if not labels or not labels[i].text:
        return Label(f"row {i}")
    return Label(f'"{labels[i].text}"', labels[i].step, labels[i].unit)


def variable_label(problem: MIQP, j: int) -> Label:
    labels = origin_of(problem).variables
    return labels[j] if labels and labels[j].text else Label(problem.names[j])


def named(label: Label) -> str:
    return label.text if label.step is None else f"{label.text} at step {label.step}"


def measured(value: float, label: Label, digits: int = 3) -> str:
    return f"{value:.{digits}g} {label.unit}".rstrip()


def with_advice(problem: MIQP, reason: str) -> str:
    """For trouble that grows with the size of a problem. Only a model has a remedy to name."""
    horizon = origin_of(problem).horizon or 0
    advice = "keep the ranges no wider than the machine's"
    if horizon > SHORT_HORIZON:
        return f"{reason}; {advice}, or try a shorter horizon than {horizon}"
    return (
        f"{reason}; {advice}, and measure far-off quantities from a working point"
        if horizon
        else reason
    )
