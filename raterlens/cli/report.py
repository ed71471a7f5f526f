"""`raterlens report`, and `raterlens demo`, which reports on a bundled study."""

import shlex
import sys
from pathlib import Path
from typing import Annotated, Any

import typer

import raterlens as rl
from raterlens.cli import flags
from raterlens.cli.flags import Fitting
from raterlens.cli.output import complain, show
from raterlens.common import parsing
from raterlens.common.destinations import check_outputs
from raterlens.common.notices import listing, require_probability
from raterlens.models import commands
from raterlens.models.core.options import columns_named
from raterlens.report.blocks import Block, Code, Points


def report(
    job: Fitting,
    given: dict[str, Any],
    output: Annotated[
        Path, flags.output_flag("The page to write.", "PATH", "--output", "-o")
    ] = Path("report.html"),
    models: Annotated[
        str,
        flags.model_flag(f"Among {listing([*commands()])}.", "A,B"),
    ] = "",
    refit: Annotated[
        bool, flags.switch("Fitting", "Refit where LOO's approximation fails.", "--refit")
    ] = False,
    save: Annotated[
        Path | None, flags.output_flag("Keep the fits here. By default, beside the page.", "FOLDER")
    ] = None,
    title: Annotated[str | None, flags.output_flag("The page's heading.", "TEXT")] = None,
    export: Annotated[
        Path | None,
        flags.output_flag("Write the main tables and the methods here (.docx, .tex).", "PATH"),
    ] = None,
) -> None:
    """Fit, check and compare the models that suit a study, and write one page about it."""
    check_outputs(job.sources, (output, "page"), (export, "manuscript"))
    ratings = job.read(columns_named(flags.flags_of_all(commands(), several=True), given))
    require_probability("--ci-prob", job.ci_prob)
    if refit and job.method != "nuts":
        raise rl.InputError("--refit goes with --method nuts.")

    from raterlens.cli import documents
    from raterlens.report import page
    from raterlens.report.candidates import candidates
    from raterlens.report.views.view import Selection

    selection = Selection(parsing.names(models), given, job.own_priors, job.method)
    chosen, notices = candidates(ratings, selection)
    folder, command = save or output.with_name(f"{output.stem}-fits"), ["raterlens", *sys.argv[1:]]
    wanted = page.PageOptions(
        output, title or page.TITLE, shlex.join(command), job.ci_prob, refit, export=export
    )
    try:
        result = page.fit_and_publish(ratings, chosen, notices, job.arguments, folder, wanted)
    except KeyboardInterrupt:
        complain(f"\nStopped. Finished fits are in {folder}; the same command goes on from them.")
        raise
    if job.json:
        show(documents.of_report(result, job.ci_prob), ())
    else:
        show(_opening(result, folder), ratings.warnings)


def demo(
    output: Annotated[
        Path, typer.Option("--output", "-o", metavar="PATH", help="The page's name, or a folder.")
    ] = Path("raterlens-demo.html"),
) -> None:
    """Write the report on a bundled, simulated study."""
    from raterlens.report import page
    from raterlens.report.candidates import candidates
    from raterlens.report.views.view import Selection

    if output.is_dir():
        output /= "raterlens-demo.html"
    check_outputs([], (output, "page"))
    ratings = rl.datasets.load("simulated-slides")
    chosen, notices = candidates(
        ratings, Selection(models=("accuracy", "roc", "agreement"), options={"verdict": "3"})
    )
    wanted = page.PageOptions(output, "A simulated study of six raters", "raterlens demo")
    result = page.fit_and_publish(ratings, chosen, notices, {}, None, wanted)
    show(_opening(result, None), ())


def _opening(report: "rl.Report", folder: Path | None) -> list[Block]:
    """The page's first sentences, and where the rest is."""
    from raterlens.report.views.ratings import introduction

    summary, kept = report.summary, f"The fits are in {folder}\n" if folder else ""
    return [
        introduction(next(iter(report.fits.values())).ratings),
        summary.answer,
        f"How far to trust this: {summary.trust}",
        f"What would help most: {summary.next_step}",
        Points(report.findings, "How the answer moves under other assumptions"),
        Points([n.message for n in report.warnings if n.code.endswith("-failed")], "Warnings"),
        Code(f"{kept}The report is in {report.path.absolute()}"),
    ]
