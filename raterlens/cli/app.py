"""The program, and its commands that take no model."""

import sys
import warnings
from typing import Annotated

import typer

import raterlens as rl
from raterlens.cli import cache
from raterlens.cli.commands import agreement, experts, plan, report, roc, score, staging, study
from raterlens.cli.job import Reading, with_shared_flags
from raterlens.cli.output import show
from raterlens.cli.terminal import complain, say

app = typer.Typer(add_completion=False, no_args_is_help=True, pretty_exceptions_enable=False)


def _print_version(asked: bool) -> None:
    if asked:
        say(f"raterlens {rl.__version__}")
        raise typer.Exit


@app.callback()
def _start(
    context: typer.Context,
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, help="Show the version.")
    ] = False,
) -> None:
    """Accuracy of raters and diagnostic tests when nobody knows the truth."""
    if context.invoked_subcommand != "describe":
        cache.ensure_writable()


def describe(reading: Reading) -> None:
    """Show how a file is read, and what it holds."""
    from raterlens.cli import documents, text

    ratings = reading.ratings
    if reading.json:
        show(documents.of_ratings(ratings) | documents.classical(ratings), ratings.warnings)
    else:
        show(text.of_ratings(ratings), ratings.warnings)


app.command()(report.demo)
for command in (
    describe,
    report.report,
    roc.roc,
    agreement.agreement,
    staging.staging,
    experts.experts,
    score.score,
):
    app.command()(with_shared_flags(command))
app.command()(plan.plan)
app.command()(study.study)


def main() -> None:
    # The commands print these themselves, without Python's file and line.
    warnings.simplefilter("ignore", rl.RaterlensWarning)
    try:
        app(prog_name="raterlens")
    except rl.InputError as error:
        complain(f"Error: {error}")
        sys.exit(2)
