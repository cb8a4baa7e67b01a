"""What the commands that make a record share: their options, progress, output and exit status."""

import contextlib
import itertools
import math
import re
import shlex
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from bnbhil.activity import log
from bnbhil.cli.common import COUNT, POSITIVE, console, options, split_assignments
from bnbhil.errors import BnbhilError, InputError, WriteError

if TYPE_CHECKING:
    from bnbhil.record import Record

RUNS = Path("results", "runs")
QUIET_SECONDS = 5  # between progress lines where there is no terminal

_NOT_NEGATIVE = click.FloatRange(min=0)
_BUDGETS = ("time_ms", "mean_ms", "flash_bytes", "ram_bytes", "stack_bytes")

search_limit_options = options(
    click.option("--node-limit", type=COUNT, metavar="N", help="Stop a solve after N nodes."),
    click.option("--iteration-limit", type=COUNT, metavar="N", help="Or after N iterations."),
    click.option("--abs-gap", type=_NOT_NEGATIVE, metavar="COST", help="Or this near the optimum."),
    click.option(
        "--rel-gap", type=_NOT_NEGATIVE, metavar="FRACTION", help="Or this near, relatively."
    ),
)

limit_options = options(
    search_limit_options,
    click.option(
        "--deadline-ms",
        type=POSITIVE,
        metavar="MS",
        help="Make the firmware return within this time, with its best solution so far.",
    ),
)

budget_options = options(
    click.option(
        "--max-time-ms", type=POSITIVE, metavar="MS", help="Fail if a solve takes longer."
    ),
    click.option("--max-mean-ms", type=POSITIVE, metavar="MS", help="Fail if the mean is longer."),
    click.option("--max-flash-bytes", type=COUNT, metavar="N", help="Fail on more flash."),
    click.option("--max-ram-bytes", type=COUNT, metavar="N", help="Fail on more RAM."),
    click.option("--max-stack-bytes", type=COUNT, metavar="N", help="Fail on more stack."),
)

box_option = click.option(
    "--box",
    metavar="NAME=LOW:HIGH",
    multiple=True,
    help="Draw this state from this range instead of the model's. May be repeated.",
)

where_option = click.option(
    "--where",
    metavar="FORMULA",
    multiple=True,
    help="Take only states that meet this condition, and the model's own. May be repeated.",
)

campaign_options = options(
    click.option(
        "--quality-ms",
        metavar="MS,MS,...",
        help="Also solve under each of these deadlines, and report the control quality.",
    ),
    click.option("--workers", type=COUNT, metavar="N", help="Processes.  [default: all cores]"),
    click.option("--scheduler", metavar="ADDRESS", help="Use this Dask cluster instead."),
    click.option(
        "--resume",
        type=click.Path(file_okay=False, path_type=Path),
        metavar="FOLDER",
        help="Continue the interrupted campaign in this output folder.",
    ),
)


def keywords(given: dict[str, Any]) -> dict[str, Any]:
    """The shared options, as the keywords of the Python API."""
    from bnbhil.problem import Limits
    from bnbhil.record import Budgets

    result = dict(given)
    if "node_limit" in given:
        result["limits"] = Limits(
            nodes=result.pop("node_limit") or 0,
            iterations=result.pop("iteration_limit") or 0,
            abs_gap=result.pop("abs_gap") or 0.0,
            rel_gap=result.pop("rel_gap") or 0.0,
        )
    if "max_time_ms" in given:
        budgets = {name: result.pop(f"max_{name}") for name in _BUDGETS}
        for name, value in budgets.items():
            if value is not None and not math.isfinite(value):
                raise InputError(f"--max-{name.replace('_', '-')} is {value}: give a number")
        result["budgets"] = Budgets(**budgets)
    if "box" in given:
        result["box"] = _ranges(given["box"]) or None
    if "quality_ms" in given:
        text = given["quality_ms"]
        result["quality_ms"] = _numbers("--quality-ms", text, ",") if text else ()
    if "resume" in given:
        if given["resume"] and given["output"] not in (None, given["resume"]):
            raise InputError("--resume names the output folder: leave --output out")
        result |= {"resume": bool(given["resume"]), "output": given["resume"] or given["output"]}
    return result


def execute(
    command: Callable[..., "Record"],
    source: Any,
    name: str,
    given: dict[str, Any],
    list_all: bool = False,
) -> None:
    """Calls the API, shows its record even if it ends early, and exits with its status."""
    arguments = keywords(given)
    as_json = arguments.pop("as_json")
    folder = arguments["output"] = arguments["output"] or new_folder(name)
    try:
        # A user's plant may print, and --json must leave standard output to the record.
        with _progress(name) as progress, contextlib.redirect_stdout(sys.stderr):
            record = command(source, progress=progress, **arguments)
    except (BnbhilError, KeyboardInterrupt) as error:
        if (partial := getattr(error, "record", None)) is not None:
            with contextlib.suppress(OSError, SystemExit):  # the terminal may be gone
                _show_early_end(partial, folder, as_json, list_all, vars(error)["stored"])
        elif given["output"] is None:
            with contextlib.suppress(OSError):
                folder.rmdir()
        raise
    try:
        _show(record, folder, as_json, list_all)
    except BrokenPipeError:
        raise
    except OSError as error:
        raise WriteError(
            f"cannot write to standard output: {error.strerror}. The record is in {folder}."
        ) from None
    click.echo(f"Report: {folder / 'report.html'}", err=as_json)
    sys.exit(0 if record.passed else 1)


def _show_early_end(
    record: "Record", folder: Path, as_json: bool, list_all: bool, stored: bool
) -> None:
    spare = None if stored or as_json else _save_elsewhere(record)
    if not (stored or as_json or spare):  # standard output is all that is left
        _show(record, folder, True, list_all)
    _show(record, folder, as_json, list_all)
    if stored:
        click.echo(f"Report: {folder / 'report.html'}", err=as_json)
    elif spare:
        click.echo(f"The record is saved in {spare} instead.")
    if record.kind in ("sweep", "montecarlo", "certify"):
        room = "" if stored else "make room on the disk, and "
        again = f"repeat the command with --resume {shlex.quote(str(folder))}"
        click.echo(f"To continue, {room}{again}", err=True)


def _save_elsewhere(record: "Record") -> Path | None:
    try:
        folder = Path(tempfile.mkdtemp(prefix="bnbhil-record-"))
    except OSError:
        return None
    try:
        return record.save(folder / "record.json")
    except WriteError:
        folder.rmdir()
        return None


def _show(record: "Record", folder: Path, as_json: bool, list_all: bool) -> None:
    from bnbhil import report
    from bnbhil.record.journal import json_with_every_step

    if not as_json:
        report.print_summary(record, console())
    elif list_all and len(record.steps) < record.summary.solves:
        for piece in json_with_every_step(record, folder):
            click.echo(piece.encode(), nl=False)
    else:
        click.echo(record.to_json().encode())


def new_folder(name: str) -> Path:
    stem = re.sub(r"[^\w-]+", "_", name)[-80:] + time.strftime("-%Y%m%d-%H%M%S")
    for number in itertools.count(1):
        folder = RUNS / (stem if number == 1 else f"{stem}-{number}")
        try:
            RUNS.mkdir(parents=True, exist_ok=True)
            with contextlib.suppress(FileExistsError):
                folder.mkdir()
                break
        except OSError as error:
            raise InputError(f"cannot make {folder}: {error.strerror}. Use --output.") from None
    return folder


@contextlib.contextmanager
def _progress(name: str) -> Iterator[Callable[[int, int], None]]:
    terminal = console(stderr=True)
    if not terminal.is_terminal:
        shown = time.monotonic()

        def line(done: int, total: int) -> None:
            nonlocal shown
            if time.monotonic() - shown >= QUIET_SECONDS:
                shown = time.monotonic()
                log.info("%s: %s of %s", name, f"{done:,}", f"{total:,}")

        yield line
        return
    from rich import progress as rich

    columns = (
        rich.TextColumn("{task.description}", markup=False),
        rich.BarColumn(),
        rich.MofNCompleteColumn(),
        rich.TimeRemainingColumn(),
    )
    bar = rich.Progress(*columns, console=terminal, transient=True)
    bar.start()
    try:
        task = bar.add_task(f"{name}: building and connecting", total=None)
        yield lambda done, total: bar.update(task, description=name, completed=done, total=total)
    finally:
        with contextlib.suppress(OSError):  # a hang-up takes the terminal away
            bar.stop()


def _ranges(texts: tuple[str, ...]) -> dict[str, tuple[float, float]]:
    ranges = {}
    for name, text in split_assignments("--box", texts).items():
        ends = _numbers(f"--box {name}", text, ":")
        if len(ends) > 2:
            raise InputError(f"--box {name}={text}: write LOW:HIGH, or one value")
        ranges[name] = (ends[0], ends[-1])
    return ranges


def _numbers(flag: str, text: str, separator: str) -> list[float]:
    try:
        return [float(part) for part in text.split(separator)]
    except ValueError:
        raise InputError(f"{flag} is '{text}': give numbers separated by '{separator}'") from None
