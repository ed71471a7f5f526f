"""The commands. Each imports what it needs when it runs, so that help is instant."""

import sys
import warnings
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

import raterlens as rl
from raterlens.cli import options
from raterlens.cli.terminal import complain, say

if TYPE_CHECKING:
    from raterlens.data.ratings import Ratings

app = typer.Typer(add_completion=False, no_args_is_help=True, pretty_exceptions_enable=False)


def _print_version(asked: bool) -> None:
    if asked:
        say(f"raterlens {rl.__version__}")
        raise typer.Exit


@app.callback()
def _start(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, help="Show the version.")
    ] = False,
) -> None:
    """Accuracy of raters and diagnostic tests when nobody knows the truth."""


@app.command()
def demo(
    output: Annotated[
        Path, typer.Option("--output", "-o", metavar="PATH", help="A picture's name, or a folder.")
    ] = Path("raterlens-demo.png"),
) -> None:
    """Analyse a bundled, simulated study, and draw its ROC curves."""
    from raterlens.cli import files
    from raterlens.cli.output import show_fit

    if output.is_dir():
        output /= "raterlens-demo.png"
    files.check_picture(output)
    fit = rl.fit(rl.RocModel(), rl.datasets.load("simulated-slides"))
    show_fit(fit, 0.95, as_json=False)
    files.write_picture(fit, output, 0.95, title="A simulated study")
    say(f"\nThe ROC curves are in {output}")


@app.command()
def describe(
    file: options.File,
    layout: options.Layout = "auto",
    subject: options.Subject = None,
    rater: options.Rater = None,
    rating: options.Rating = None,
    count: options.Count = None,
    levels: options.Levels = None,
    json: options.Json = False,
) -> None:
    """Show how a file is read, and what it holds."""
    from raterlens.cli.output import show_ratings

    show_ratings(_read(file, layout, subject, rater, rating, count, levels), json)


@app.command()
def roc(
    file: options.File,
    raters: Annotated[
        str, options.model("common (one curve), shift (moved for each rater) or free.")
    ] = "shift",
    dependence: Annotated[
        str, options.model("independent, gaussian, finite-mixture or combined.")
    ] = "gaussian",
    quadrature: Annotated[str, options.model("auto, or the paper's hermite-50.", "RULE")] = "auto",
    layout: options.Layout = "auto",
    subject: options.Subject = None,
    rater: options.Rater = None,
    rating: options.Rating = None,
    count: options.Count = None,
    levels: options.Levels = None,
    method: options.Method = "nuts",
    seed: options.Seed = 0,
    draws: options.Draws = None,
    chains: options.Chains = None,
    starts: options.Starts = None,
    bootstrap: options.Bootstrap = 0,
    ci_prob: options.CiProb = 0.95,
    scores: options.Scores = None,
    plot: options.Plot = None,
    json: options.Json = False,
) -> None:
    """Estimate each rater's ROC curve, and the prevalence, without a gold standard."""
    from raterlens.cli import files
    from raterlens.cli.output import show_fit
    from raterlens.data.notices import require_probability

    model = rl.RocModel(raters=raters, dependence=dependence, quadrature=quadrature)
    require_probability("--ci-prob", ci_prob)
    ratings = _read(file, layout, subject, rater, rating, count, levels)
    if scores:
        files.check_destination(scores, file)
    if plot:
        files.check_picture(plot)

    fit = rl.fit(
        model,
        ratings,
        method,
        seed=seed,
        draws=draws,
        chains=chains,
        starts=starts,
        bootstrap=bootstrap,
    )
    show_fit(fit, ci_prob, json)
    if scores:
        files.write_scores(fit, scores)
    if plot:
        files.write_picture(fit, plot, ci_prob)


def _read(
    file: Path,
    layout: str,
    subject: str | None,
    rater: str | None,
    rating: str | None,
    count: str | None,
    levels: str | None,
) -> "Ratings":
    return rl.read_ratings(
        file,
        layout=layout,
        subject=subject,
        rater=rater,
        rating=rating,
        count=count,
        levels=None if levels is None else levels.split(","),
    )


def main() -> None:
    # The commands print these themselves, without Python's file and line.
    warnings.simplefilter("ignore", rl.RaterlensWarning)
    try:
        app(prog_name="raterlens")
    except rl.InputError as error:
        complain(f"Error: {error}")
        sys.exit(2)
