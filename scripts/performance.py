"""Measures the tables of docs/performance.md, with the firmware on the built-in emulator."""

import itertools
import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import fields, replace
from functools import cache
from pathlib import Path
from typing import Any

import click
import numpy as np

from bnbhil import Bench, BnbhilError, Model, Record, load_model, run, worst
from bnbhil.compiler import SEARCHES, Techniques, compile_problem
from bnbhil.harness.options import OWN_DEFAULTS, WorstOptions
from bnbhil.harness.states import Box
from bnbhil.harness.worst.work import slow_states
from bnbhil.model.loading import built_in_models
from bnbhil.problem import Array

PAGE = Path(__file__).resolve().parents[1] / "docs" / "performance.md"
RANDOM_STATES, FINALISTS, HUNT_SECONDS = 300, 2, 2.5  # the last for each minute of effort
# From the authors' log of a Nucleo-F411RE, and from their published ELF.
PAPER_WORST_MS, PAPER_MEAN_MS, PAPER_FLASH, PAPER_RAM = 40.47, 16.17, 26_076, 17_920

Rows = Iterator[Sequence[object]]  # the header first


@cache
def scenario(name: str) -> Record:
    return run(name)


def times(record: Record) -> list[float]:
    """The worst and the mean, in milliseconds."""
    cycles = record.summary.cycles
    return [1e3 * count / record.clock_hz for count in (cycles.worst, cycles.mean)]


def sizes(record: Record) -> list[int]:
    return [record.footprint.flash_bytes, record.footprint.ram_bytes]


def verdict(*records: Record) -> str:
    wrong = sum(record.summary.failed for record in records)
    return "pass" if all(r.passed for r in records) else f"{wrong} wrong" if wrong else "fail"


def models(effort: float) -> Rows:
    columns = "Period, ms", "Worst, ms", "Mean, ms", "Worst found, ms", "Flash, B", "RAM, B"
    yield "Model", *columns, "Verdict"
    for name in built_in_models():
        loop, hunt = scenario(name), worst(name, effort=effort)
        found = max(times(loop)[0], times(hunt)[0])  # a scenario may leave the box
        period = f"{1e3 * load_model(name).dt:,.10g}"
        yield f"`{name}`", period, *times(loop), found, *sizes(loop), verdict(loop, hunt)


def paper(effort: float) -> Rows:
    record = scenario("cartpole")
    names = "Worst step, ms", "Mean step, ms", "Flash, B", "RAM, B"
    theirs = PAPER_WORST_MS, PAPER_MEAN_MS, PAPER_FLASH, PAPER_RAM
    yield "", "The authors' firmware, measured", "bnbhil, modelled", "Ratio"
    for name, their, ours in zip(names, theirs, [*times(record), *sizes(record)], strict=True):
        yield name, their, ours, f"{their / ours:.1f}"


def horizons(effort: float) -> Rows:
    """Ever longer ones, until one is late, wrong or too large."""
    yield "Horizon", "Worst, ms", "Mean, ms", "Flash, B", "RAM, B", "Verdict"
    for horizon in itertools.count(10, 5):
        model = load_model("cartpole", {"horizon": horizon})
        try:
            record = run(model)
        except BnbhilError as error:
            click.echo(f"Horizon {horizon}: {error}", err=True)
            yield horizon, "", "", "", "", "refused"
            return
        yield horizon, *times(record), *sizes(record), verdict(record)
        if not record.passed or times(record)[0] > 1e3 * model.dt:
            return


def techniques(effort: float) -> Rows:
    cartpole, thrusters = load_model("cartpole"), load_model("thrusters")
    loop = np.array([step.state for step in scenario("cartpole").steps])
    random = np.random.default_rng(0)
    samples = [(model, Box(model).draw(random, RANDOM_STATES)) for model in (cartpole, thrusters)]
    searches = {f"`{name}`": search for name, search in SEARCHES.items()}
    for field in fields(Techniques):
        off = {field.name: getattr(SEARCHES["paper"], field.name)}
        searches[f"without {field.name}"] = replace(SEARCHES["fast"], **off)
    columns = "Worst, ms", "Mean, ms", "Instructions", "Worst found, ms"
    yield "Search", *columns, "Random, ms", "Thrusters, ms", "Wrong"
    with Bench("emu") as bench:
        for name, search in searches.items():
            image = compile_problem(cartpole.problem(), "float32", search)
            slow = slow_states(cartpole, image, effort * HUNT_SECONDS)[0][:FINALISTS]
            cases = [(cartpole, loop), (cartpole, slow), *samples]
            results = [measure(bench, model, search, states) for model, states in cases]
            (ms, instructions, _), (slowest, _, _), *others = results
            figures = ms.max(), ms.mean(), round(instructions.mean()), max(*ms, *slowest)
            wrong = round(sum(result[2].sum() for result in results))
            yield name, *figures, *(result[0].mean() for result in others), wrong


def measure(bench: Any, model: Model, search: Techniques, states: Array) -> Array:
    """For each solve: its milliseconds, its instructions, and whether it is wrong."""
    bench.load(model.problem(), search=search)
    figures = []
    for state in states:
        bench.target.start_profile()
        step = bench.check(state)
        if not step.verdict.ok:
            click.echo(f"{search} is wrong at {state.tolist()}: {step.reason}", err=True)
        instructions = sum(bench.target.board.profile().runs_by_address.values())
        figures.append(
            (1e3 * step.cycles / bench.hello.clock_hz, instructions, not step.verdict.ok)
        )
    return np.array(figures).T


TABLES: dict[str, Callable[[float], Rows]] = {
    table.__name__: table for table in (models, paper, techniques, horizons)
}


def markdown(rows: Rows) -> Iterator[str]:
    for index, row in enumerate(rows):
        cells = (
            cell
            if isinstance(cell, str)
            else f"{cell:,.2f}"
            if isinstance(cell, float)
            else f"{cell:,}"
            for cell in row
        )
        yield f"| {' | '.join(cells)} |"
        if index == 0:
            yield "|---|" + "--:|" * (len(row) - 1)


def with_table(page: str, name: str, lines: Sequence[str]) -> str:
    """The page with these lines between the table's markers."""
    start, end = f"<!-- table: {name} -->\n", "<!-- end -->"
    found = re.search(f"{start}(.*?){end}", page, re.DOTALL)
    if found is None:
        raise click.ClickException(f"{PAGE} lacks the markers {start.strip()} and {end}")
    return page[: found.start(1)] + "\n".join(["", *lines, "", ""]) + page[found.end(1) :]


@click.command()
@click.argument("tables", nargs=-1, type=click.Choice([*TABLES, "all"]))
@click.option("--write", is_flag=True, help="Also put the tables into docs/performance.md.")
@click.option(
    "--effort",
    type=click.FloatRange(min=0, min_open=True),
    default=OWN_DEFAULTS[WorstOptions]["effort"],
    help="Of each hunt, as in bnbhil worst.",
)
def main(tables: tuple[str, ...], write: bool, effort: float) -> None:
    """Prints the named tables, or else that of the built-in models."""
    for name in TABLES if "all" in tables else tables or ["models"]:
        lines = []
        for line in markdown(TABLES[name](effort)):
            click.echo(line)
            lines.append(line)
        click.echo()
        if write:
            page = PAGE.read_text(encoding="utf-8")
            PAGE.write_text(with_table(page, name, lines), encoding="utf-8")


if __name__ == "__main__":
    main()
