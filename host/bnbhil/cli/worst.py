"""`bnbhil worst`."""

from typing import Any

import click

from bnbhil.cli import checked, common


@click.command()
@common.model_options
@common.target_options
@checked.box_option
@checked.where_option
@click.option("--seed", type=click.IntRange(min=0), metavar="S", default=0, show_default=True)
@click.option(
    "--effort",
    type=common.POSITIVE,
    default=2.0,
    metavar="MINUTES",
    help="About how long to hunt.  [default: 2]",
)
@click.option(
    "--samples",
    type=common.COUNT,
    metavar="N",
    help="The size of the uniform sample.  [default: by the effort]",
)
@checked.limit_options
@checked.budget_options
@common.output_option
@common.json_option
def command(model: str, overrides: tuple[str, ...], **given: Any) -> None:
    """Hunt for the states of MODEL with the slowest solves and the largest errors.

    The result is the worst that was found, not a proof.
    """
    from bnbhil.harness.api import worst

    loaded = common.open_model(model, overrides)
    checked.execute(worst, loaded, f"{loaded.name}-worst", given)
