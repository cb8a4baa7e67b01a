"""What the reports say about the answers and their times."""

from bnbhil.problem import Status
from bnbhil.record import Episode, Spread, Step, Verdict
from bnbhil.report import certificate
from bnbhil.report.table import Table, Tone, facts
from bnbhil.report.units import count, number, percent, plural, vector
from bnbhil.report.view import View

_KINDS = {
    "run": "closed loop",
    "sweep": "sweep",
    "montecarlo": "Monte Carlo closed loops",
    "worst": "hunt for the worst case",
    "certify": "certificate",
    "replay": "replay",
}
_OUTCOMES: dict[bool | None, tuple[str, Tone]] = {True: ("ok", "good"), False: ("FAIL", "bad")}
_STATISTICS = {"worst": "worst", "mean": "mean", "p50": "median", "p90": "90%", "p99": "99%"}


def title(view: View) -> str:
    target = view.record.provenance.target
    return f"{view.name}: {_KINDS[view.record.kind]}" + (f" on {target}" if target else "")


def tone(view: View) -> Tone:
    """A pass that is late, or that left a budget unjudged, is not shown as all good."""
    if not view.record.passed:
        return "bad"
    if (proof := view.record.certificate) and not certificate.is_reassuring(view, proof):
        return "warn"
    return "warn" if view.summary.late or any(gate.ok is None for gate in view.gates) else "good"


def verdict(view: View) -> str:
    if view.record.passed:
        proof = view.record.certificate
        caveats = ["LATE"] * bool(view.summary.late)
        caveats += ["NOT COMPLETE"] * bool(proof and not proof.complete)
        return ", ".join(["PASS", *caveats])
    return "INCOMPLETE" if view.record.interrupted and not view.summary.failed else "FAIL"


def headline(view: View) -> str:
    if not view.summary.solves:
        return "Nothing was solved."
    parts = [answered(view), _lateness(view)]
    if proof := view.record.certificate:
        parts = [answered(view)] if view.summary.failed else []
        parts += [gate.sentence for gate in view.gates if gate.ok]
        parts.append(certificate.claim(view, proof))
    return " ".join(filter(None, [*parts, _unjudged(view)]))


def _lateness(view: View) -> str:
    late, period = view.summary.late, number(1e3 * (view.record.model.dt or 0.0))
    if not late:
        return ""
    how_many = plural(late, view.noun) + (" was" if late == 1 else " were")
    if not view.clock.is_time or (late > view.record.summary.late and view.is_sample):
        how_many = f"At least {how_many}"
    worst = view.clock.labelled(view.cost.worst)
    return (
        f"{how_many} late: the worst, {worst}, is longer than the sampling period of {period} ms."
    )


def _unjudged(view: View) -> str:
    names = [gate.name for gate in view.gates if gate.ok is None]
    if not names:
        return ""
    if len(names) == 1:
        return f"The budget for the {names[0]} was not checked: this target cannot judge it."
    return (
        f"The budgets for the {', '.join(names[:-1])} and {names[-1]} were not checked: "
        "this target cannot judge them."
    )


def answered(view: View) -> str:
    solves, failed = view.summary.solves, view.summary.failed
    if failed:
        return f"{failed:,} of {plural(solves, view.noun)} failed the check against the reference."
    borderline, statuses = view.summary.verdicts.get(Verdict.BORDERLINE, 0), view.summary.statuses
    stopped = solves - statuses.get(Status.OPTIMAL, 0) - statuses.get(Status.INFEASIBLE, 0)
    parts = [f"{solves - borderline:,} of {plural(solves, view.noun)} passed the check"]
    parts += [f"{borderline:,} borderline"] if borderline else []
    parts += [f"{stopped:,} stopped at a limit"] if stopped else []
    parts += [f"{view.summary.fallbacks:,} used the fallback"] if view.summary.fallbacks else []
    if not view.record.passed:
        parts.insert(0, "It ended early" if view.record.interrupted else _unmet(view))
    return "; ".join(parts) + "."


def _unmet(view: View) -> str:
    missed = " and the ".join(gate.name for gate in view.gates if gate.ok is False)
    return f"Over budget: the {missed}" if missed else "A requirement is not met"


def failures(view: View) -> list[str]:
    stop = view.record.interrupted
    listed = view.record.failures
    unlisted = stop and not any(stop in failure for failure in listed)
    return [*listed, f"Stopped early: {stop}"] if unlisted else listed


def notes(view: View) -> list[str]:
    """What a reader should know, though it fails nothing."""
    in_table = {gate.message for gate in view.gates}
    found = [note for note in view.record.notes if note not in in_table]
    if fallbacks := view.summary.fallbacks:
        found.append(f"The fallback control was applied at {plural(fallbacks, 'step')}.")
    return found


def timing(view: View) -> Table:
    clock, summary = view.clock, view.summary
    each = "of the slow states that were timed" if view.is_chosen else view.noun
    table = Table(f"Each {each}", ("", *_STATISTICS.values()), note=clock.meaning)
    if not summary.solves:
        return table

    def values(spread: Spread) -> list[float]:
        return [getattr(spread, name) for name in _STATISTICS]

    table.add(clock.heading, *map(clock.text, values(view.cost)), tone="total")
    if clock.is_time:
        table.add(f"Cycles, {clock.label}", *map(count, values(summary.cycles)))
    table.add("Nodes", *map(number, values(summary.nodes)))
    table.add("Iterations", *map(number, values(summary.iterations)))
    if summary.link_seconds.worst:  # from the bytes and the baud rate, also on a board
        link = (f"{number(1e3 * seconds)} ms" for seconds in values(summary.link_seconds))
        table.add("Link time, modelled", *link)
    if margin := period_margin(view):
        table.note = f"{margin} {table.note}"
    return table


def period_margin(view: View) -> str:
    if not view.period_ms:
        return ""
    period, worst = view.period_ms, view.cost.worst
    rest = f"{number(abs(period - worst))} ms {'to spare' if worst <= period else 'too long'}"
    share = percent(worst / period)
    solve = "The worst solve found" if view.is_chosen else "The worst solve"
    return f"{solve} takes {share} of the {number(period)} ms period: {rest}."


def answers(view: View) -> Table:
    summary = view.summary
    errors = (
        f"control {number(summary.worst_control_error, 2)}, "
        f"cost {number(summary.worst_cost_error, 2)}, "
        f"constraints {number(summary.worst_violation, 2)}"
    )
    if summary.verdicts.get("borderline"):
        errors += ", with the borderline answers"
    events = {
        "tie": summary.ties,
        "second opinion": summary.second_opinions,
        "resent request": summary.retries,
        "reset": summary.resets,
    }
    solved = any(step.control for step in view.steps)
    entries = {
        "Statuses": _tally(summary.statuses),
        "Verdicts": _tally(summary.verdicts),
        "Largest errors": errors if solved else "",
        "Also": ", ".join(plural(amount, noun) for noun, amount in events.items() if amount),
    }
    return facts("Against the double-precision reference", entries)


def _tally(counts: dict[str, int]) -> str:
    ordered = sorted(counts.items(), key=lambda item: -item[1])
    return ", ".join(f"{amount:,} {name}" for name, amount in ordered)


def budgets(view: View) -> Table:
    table = Table("Budgets", ("", "used", "budget", ""), text_columns=(0, 3))
    for gate in view.gates:
        outcome, tone = _OUTCOMES.get(gate.ok, (f"not checked: {gate.used}", "warn"))
        used = "-" if gate.ok is None else gate.used
        table.add(gate.name[0].upper() + gate.name[1:], used, gate.budget, outcome, tone=tone)
    return table


def expectations(view: View) -> Table:
    table = Table("Expected of the closed loop", ("expected", "found", ""), text_columns=(0, 1, 2))
    for expected in view.record.expectations:
        outcome, tone = _OUTCOMES[expected.passed]
        table.add(expected.what, expected.detail, outcome, tone=tone)
    return table


def failed_steps(view: View, limit: int, reasons: bool = True) -> Table:
    steps = [step for step in view.steps if not step.passed][:limit]
    header = (view.noun, "verdict", _point_heading(view), *["why"] * reasons)
    table = Table(f"Failed {view.noun}s", header, text_columns=(1, 2, 3))
    for step in steps:
        table.add(
            _index(step),
            step.verdict,
            vector(view.point(step)),
            *[step.reason] * reasons,
            tone="bad",
        )
    if len(steps) < view.summary.failed:
        table.note = f"These are the first {len(steps)} of {view.summary.failed:,}. "
    table.note += _replay_hint(steps)
    return table


def slowest_steps(view: View, limit: int) -> Table:
    clock, steps = view.clock, view.slowest(limit)
    header = (view.noun, clock.label, "nodes", "status", _point_heading(view))
    table = Table(f"Slowest {view.noun}s", header, (3, 4), _replay_hint(steps))
    for step in steps:
        cells = (
            clock.text(clock.cost(step)),
            count(step.nodes),
            step.status,
            vector(view.point(step)),
        )
        table.add(_index(step), *cells, tone="" if step.passed else "bad")
    return table


def largest_errors(view: View, limit: int) -> Table:
    steps = view.record.worst.largest_errors[:limit] if view.record.worst else []
    header = ("control error", "cost error", "verdict", _point_heading(view))
    note = f"Borderline answers are left out. {_replay_hint(steps)}".strip()
    table = Table("Largest errors found", header, (2, 3), note)
    for step in steps:
        errors = number(step.control_error, 2), number(step.cost_error, 2)
        table.add(
            *errors, step.verdict, vector(view.point(step)), tone="" if step.passed else "bad"
        )
    return table


def _index(step: Step) -> str:
    return str(step.index) if step.episode is None else f"{step.index} of loop {step.episode}"


def _point_heading(view: View) -> str:
    names = [*view.states, *view.present]
    heading = ", ".join(names) if 0 < len(names) <= 6 else "state"
    return f"{heading} (forecasts: now)" if view.ahead else heading


def _replay_hint(steps: list[Step]) -> str:
    case = next((step.case for step in steps if step.case), None)
    return f"Saved beside the record for bnbhil replay; the first is {case}." if case else ""


def search(view: View) -> list[str]:
    """What a hunt shows, and what it does not."""
    worst, clock = view.record.worst, view.clock
    if worst is None:
        return []
    sampled = f"{count(worst.sample_work)} work"
    if worst.sample_cycles and clock.timing != "none":
        sampled += f", {clock.labelled(clock.value(worst.sample_cycles))}"
    return [
        f"The slowest solve found takes {clock.labelled(view.cost.worst)}. This is the worst found "
        f"in {plural(worst.samples, 'uniform sample')} and "
        f"{plural(worst.refinements, 'further state')}, not a proof: a slower state may exist.",
        f"With {percent(worst.confidence)} confidence, at most {percent(worst.fraction)} of "
        f"random states take more work than the slowest uniform sample ({sampled}).",
    ]


def quality(view: View) -> Table:
    clock = view.clock
    header = ("deadline", "worst", "proven", "stopped", "no control", "late", "wrong")
    table = Table(
        f"Control quality against the deadline ({clock.label})",
        (*header, "extra cost", "control error"),
        text_columns=(),
        note="Proven: optimal or infeasible in time. Stopped: with a feasible control. "
        "Of the solves that gave a control, extra cost is the mean above the optimum, "
        "and control error is the worst.",
    )
    for point in view.quality():
        outcomes = point.optimal + point.infeasible, point.with_solution, point.no_solution
        solved = point.optimal + point.with_solution
        table.add(
            *(clock.text(clock.value(n)) for n in (point.budget_cycles, point.worst_cycles)),
            *map(count, (*outcomes, point.overruns, point.failed - point.overruns)),
            percent(point.mean_cost_excess) if solved else "-",
            number(point.worst_control_error, 2) if solved else "-",
            tone="bad" if point.failed else "",
        )
    return table


def episodes(view: View, limit: int) -> Table:
    """The closed loops of a campaign that went worst."""
    clock, loops = view.clock, view.record.episodes
    timed = "" if clock.timing == "none" else f"worst, {clock.label}"
    header = ("loop", "failed", "fallbacks", timed, "outcome", "from", "to")
    table = Table("Closed loops that went worst", header, text_columns=(4, 5, 6))
    if len(loops) < view.record.episode_count:
        table.note = f"Of the first {len(loops):,} of {plural(view.record.episode_count, 'loop')}."
    for loop in sorted(loops, key=_trouble, reverse=True)[:limit]:
        worst = clock.text(clock.value(loop.worst_cycles)) if loop.worst_cycles else ""
        table.add(
            *map(count, (loop.index, loop.failed, loop.fallbacks)),
            worst,
            f"did not meet: {loop.unmet[0]}" if loop.unmet else loop.ending.replace("_", " "),
            *map(vector, (loop.initial_state, loop.final_state)),
            tone="bad" if loop.failed or loop.unmet else "",
        )
    return table


def _trouble(loop: Episode) -> tuple[int, ...]:
    started = loop.ending != "infeasible_start"
    diverged = loop.ending == "diverged"
    return loop.failed, len(loop.unmet), diverged, started, loop.fallbacks, loop.worst_cycles
