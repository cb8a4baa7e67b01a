"""`bnbhil certify`."""

from pathlib import Path
from typing import Any

import click

from bnbhil.cli import checked, common


@click.command()
@common.model_options
@common.target_options
@click.option(
    "--box",
    metavar="NAME=LOW:HIGH",
    multiple=True,
    help="Cover this range of a state, or this one value, instead of the model's. May be repeated.",
)
@click.option(
    "--effort",
    type=common.POSITIVE,
    default=3.0,
    metavar="MINUTES",
    help="Stop with a partial result after about this long.  [default: 3]",
)
@click.option(
    "--resume",
    type=click.Path(file_okay=False, path_type=Path),
    metavar="FOLDER",
    help="Continue the certificate in this output folder.",
)
@click.option("--workers", type=common.COUNT, metavar="N", help="Threads.  [default: all cores]")
@click.option("--scheduler", metavar="ADDRESS", help="Use this Dask cluster instead.")
@click.option("--seed", type=click.IntRange(min=0), metavar="S", default=0, show_default=True)
@checked.search_limit_options
@click.option("--deadline-ms", hidden=True)  # only to say what to use instead
@checked.budget_options
@common.output_option
@common.json_option
def command(model: str, overrides: tuple[str, ...], **given: Any) -> None:
    """Bound the cycles, nodes and iterations of MODEL over its whole box of states.

    It follows the firmware's own code, with float32's rounding, and says for how much of the box
    the bound is proven.
    """
    from bnbhil.harness.api import certify

    if given.pop("deadline_ms") is not None:
        raise click.UsageError("a certificate is for solves with no deadline: use --max-time-ms")
    loaded = common.open_model(model, overrides)
    checked.execute(certify, loaded, f"{loaded.name}-certify", given)
