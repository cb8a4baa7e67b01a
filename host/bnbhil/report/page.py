"""The HTML report: one file, with no script and nothing to fetch."""

from collections import defaultdict
from dataclasses import dataclass
from typing import Any

import jinja2

from bnbhil.report import build, certificate, results
from bnbhil.report.table import Tone
from bnbhil.report.units import count, number, percent, plural, size
from bnbhil.report.view import View

LISTED_FAILURES = 15
LISTED_STEPS = 10
LISTED_FUNCTIONS = 12
_NO_CHARTS = "The charts were left out to stop at once: bnbhil report draws them."


@dataclass(frozen=True)
class Tile:
    """A headline figure."""

    label: str
    value: str
    detail: str
    tone: Tone = ""


def render(view: View, charts: bool = True) -> str:
    """Without charts it takes a moment, since matplotlib is not even imported."""
    templates = jinja2.Environment(
        loader=jinja2.PackageLoader(__package__),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    templates.filters["themed"] = _themed
    record = view.record
    return templates.get_template("page.html").render(
        view=view,
        record=record,
        title=results.title(view),
        verdict=results.verdict(view),
        tone=results.tone(view),
        headline=results.headline(view),
        search=results.search(view),
        failures=results.failures(view),
        notes=results.notes(view),
        tiles=_tiles(view),
        sample=_sample_note(view) if charts else _NO_CHARTS,
        charts=_charts(view) if charts else defaultdict(list),
        certificate=certificate.tables(view, LISTED_STEPS),
        tables={
            "failed": results.failed_steps(view, LISTED_FAILURES),
            "budgets": results.budgets(view),
            "expectations": results.expectations(view),
            "timing": results.timing(view),
            "slowest": results.slowest_steps(view, LISTED_STEPS),
            "episodes": results.episodes(view, LISTED_STEPS),
            "quality": results.quality(view),
            "answers": results.answers(view),
            "errors": results.largest_errors(view, LISTED_STEPS),
            "profile": build.profile(view, LISTED_FUNCTIONS),
            "memory": build.memory(view),
            "components": build.shares("By component", record.footprint.components),
            "sections": build.shares("By section", record.footprint.sections),
            "symbols": build.symbols(view),
            "provenance": build.provenance(view),
        },
    )


def _themed(text: str) -> str:
    from bnbhil.report import canvas

    return canvas.themed(text)


def _charts(view: View) -> dict[str, list[Any]]:
    from bnbhil.report import canvas, charts, maps

    kind, several = view.record.kind, len(view.steps) > 1
    several &= kind != "certify"
    with canvas.style():
        sheet = canvas.Canvas()
        return {
            "signals": charts.signals(sheet, view) if several and kind == "run" else [],
            "timing": charts.timing(sheet, view) if several else [],
            "errors": charts.errors(sheet, view) if several else [],
            "bounds": charts.bounds(sheet, view),
            "bound_map": maps.of_bound(sheet, view),
            "quality": charts.quality(sheet, view),
            "maps": maps.draw(sheet, view) if several and kind != "run" else [],
        }


def _sample_note(view: View) -> str:
    if view.record.kind == "worst":
        return "The charts show the states that the hunt timed, not a uniform sample."
    if not view.is_sample:
        return ""
    return (
        f"The charts show the {count(len(view.steps))} solves that the record lists: a uniform "
        f"sample, the slowest and the first failures. The figures cover all "
        f"{count(view.summary.solves)}."
    )


def _tiles(view: View) -> list[Tile]:
    clock, used, period = view.clock, view.record.footprint, view.period_ms
    if not view.summary.solves:
        return []
    worst, detail = view.cost.worst, clock.label
    if period:
        detail += f", {percent(worst / period)} of the period"
    late = any(worst > limit for limit in view.deadlines().values())
    searched = view.is_chosen
    label = "Worst found" if searched else "Worst solve"
    tiles = [Tile(label, clock.text(worst), detail, "bad" if late else "")]
    if proof := view.record.certificate:
        covers = "every state" if proof.complete else "part of the box only"
        if proof.proven > 0:
            bound = certificate.time_bound(proof.cycles)
            tiles.insert(0, Tile("Bound", bound, f"modelled, {covers}"))
    if not searched:  # the mean of chosen candidates says nothing
        tiles.append(Tile("Mean solve", clock.text(view.cost.mean), clock.label))
    if solved := sum(bool(step.control) for step in view.steps):
        detail = "largest" if view.is_sample else f"largest of {plural(solved, 'control')}"
        tiles.append(Tile("Control error", number(view.summary.worst_control_error, 2), detail))
    budgets = view.record.budgets
    for label, amount, budget, detail in (
        ("Flash", used.flash_bytes, budgets.flash_bytes, "the whole image"),
        ("RAM", used.ram_bytes, budgets.ram_bytes, "stack included"),
        ("Stack", used.stack_bytes, budgets.stack_bytes, "high-water mark"),
    ):
        if amount:
            tiles.append(
                Tile(label, size(amount), detail, "bad" if amount > (budget or amount) else "")
            )
    return tiles
