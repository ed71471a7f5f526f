"""The commands. Each imports what it needs when it runs, so that help is instant."""

import sys
import warnings
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

import raterlens as rl
from raterlens.cli import options
from raterlens.cli.output import show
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
    from raterlens.cli import files, roc_text

    if output.is_dir():
        output /= "raterlens-demo.png"
    files.check_picture(output)
    fit = rl.fit(rl.RocModel(), rl.datasets.load("simulated-slides"))
    show(roc_text.of_fit(fit, 0.95), fit.warnings)
    files.write_picture(lambda: rl.plot_roc(fit), output, title="A simulated study")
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
    from raterlens.cli import documents, text

    ratings = _read(file, layout, subject, rater, rating, count, levels)
    result = (
        documents.of_ratings(ratings) | documents.classical(ratings)
        if json
        else text.of_ratings(ratings)
    )
    show(result, ratings.warnings)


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
    plot_trace: options.PlotTrace = None,
    json: options.Json = False,
) -> None:
    """Estimate each rater's ROC curve, and the prevalence, without a gold standard."""
    from raterlens.cli import documents, roc_text
    from raterlens.cli.job import Job

    model = rl.RocModel(raters=raters, dependence=dependence, quadrature=quadrature)
    ratings = _read(file, layout, subject, rater, rating, count, levels)
    job = Job(file, method, ci_prob, scores, plot, plot_trace)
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
    show((documents.of_fit if json else roc_text.of_fit)(fit, ci_prob), fit.warnings)
    job.write(fit, rl.plot_roc)


@app.command()
def agreement(
    file: options.File,
    covariates: Annotated[str, options.model("Columns with fixed effects.", "A,B")] = "",
    rater_slopes: Annotated[
        str, options.model("Columns whose effect differs by rater.", "A,B")
    ] = "",
    subject_slopes: Annotated[
        str, options.model("Columns whose effect differs by subject.", "A,B")
    ] = "",
    baseline: Annotated[str, options.model("Reference categories.", "A=X,B=Y")] = "",
    within_rater: Annotated[
        bool | None,
        options.model("Whether repeated readings share an effect. By default, yes.", ""),
    ] = None,
    at: Annotated[
        list[str] | None,
        options.output(
            'Kappa at these values, as "A=1,B=2" or "A=1 vs A=9". Repeat to compare.', "VALUES"
        ),
    ] = None,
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
    schedule: options.Schedule = "adaptive",
    ci_prob: options.CiProb = 0.95,
    scores: options.Scores = None,
    plot: options.Plot = None,
    plot_trace: options.PlotTrace = None,
    json: options.Json = False,
) -> None:
    """Estimate how well raters in general agree, by model-based kappa."""
    from raterlens.cli import agreement_text, documents, subgroups
    from raterlens.cli.job import Job

    model = rl.AgreementModel(
        covariates=_names(covariates),
        rater_slopes=_names(rater_slopes),
        subject_slopes=_names(subject_slopes),
        baselines=subgroups.assignments(baseline, "--baseline"),
        within_rater=within_rater,
    )
    ratings = _read(file, layout, subject, rater, rating, count, levels)
    job = Job(file, method, ci_prob, scores, plot, plot_trace)
    for request in at or ():  # refuse a slip now, not after the fit
        model._bind(ratings).agreement_between(*subgroups.two_raters(request))
    fit = rl.fit(
        model,
        ratings,
        method,
        seed=seed,
        draws=draws,
        chains=chains,
        starts=starts,
        bootstrap=bootstrap,
        schedule=schedule,
    )
    groups = subgroups.evaluate(fit, at or (), ci_prob)
    if json:
        show(documents.of_agreement(fit, ci_prob, groups), fit.warnings)
    else:
        show(agreement_text.of_fit(fit, ci_prob, groups), fit.warnings)
    job.write(fit, rl.plot_raters)


def _names(text: str) -> list[str]:
    return text.split(",") if text else []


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
