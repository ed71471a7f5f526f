"""`raterlens report`, and `raterlens demo`, which reports on a bundled study."""

import shlex
import sys
from pathlib import Path
from typing import Annotated

import typer

import raterlens as rl
from raterlens.cli import files, options, parsing
from raterlens.cli.job import Fitting
from raterlens.cli.output import show
from raterlens.cli.terminal import complain
from raterlens.common.notices import require_probability


def report(
    job: Fitting,
    output: Annotated[Path, options.output("The page to write.", "PATH", "--output", "-o")] = Path(
        "report.html"
    ),
    models: Annotated[
        str,
        options.model("Among accuracy, tests, labels, roc, agreement, staging, experts.", "A,B"),
    ] = "",
    verdict: options.Verdict = None,
    prevalence: options.Prevalence = "",
    raters: Annotated[str, options.model("For roc: among common, shift and free.", "A,B")] = "",
    dependence: Annotated[
        str, options.model("For roc: among independent, gaussian, finite-mixture, combined.", "A,B")
    ] = "",
    classes: Annotated[str, options.model("For staging: numbers of classes.", "N,M")] = "",
    subject_effect: Annotated[
        str | None, options.model("For staging and experts: none, normal or mixture.")
    ] = None,
    rater_effect: Annotated[
        str | None, options.model("For the same: none, shift, free, normal or mixture.")
    ] = None,
    covariates: Annotated[str, options.model("For agreement and staging: columns.", "A,B")] = "",
    experts: Annotated[str, options.model("The raters who are experts.", "R1,R2,...")] = "",
    pair: options.Pair = None,
    shared_effect: options.SharedEffect = None,
    rule: options.Rule = None,
    accuracy_by: options.AccuracyBy = None,
    prevalence_covariates: options.PrevalenceCovariates = "",
    refit: Annotated[
        bool, options.switch("Fitting", "Refit where LOO's approximation fails.", "--refit")
    ] = False,
    save: Annotated[
        Path | None, options.output("Keep the fits here. By default, beside the page.", "FOLDER")
    ] = None,
    title: Annotated[str | None, options.output("The page's heading.", "TEXT")] = None,
    condition: options.Condition = None,
    margin: options.Margin = None,
    no_allowance: options.NoAllowance = False,
) -> None:
    """Fit, check and compare the models that suit a study, and write one page about it."""
    of_prevalence, by = parsing.names(prevalence_covariates), parsing.columns_by_test(accuracy_by)
    ratings = job.read(*parsing.names(covariates), *of_prevalence, *by.values(), condition)
    require_probability("--ci-prob", job.ci_prob)
    files.check_outputs(job.sources, output)
    if refit and job.method != "nuts":
        raise rl.InputError("--refit goes with --method nuts.")

    from raterlens.cli import documents
    from raterlens.cli.text import report_text
    from raterlens.report import page
    from raterlens.report.candidates import Selection, candidates

    selection = Selection(
        models=parsing.names(models),
        verdict=verdict,
        prevalence=parsing.prevalence(prevalence),
        raters=parsing.names(raters),
        dependence=parsing.names(dependence),
        classes=parsing.counts(classes, "--classes"),
        subject_effect=subject_effect,
        rater_effect=rater_effect,
        covariates=parsing.names(covariates),
        experts=parsing.names(experts),
        pair=[*map(parsing.names, pair or ())],
        shared_effect=shared_effect,
        rule=rule or (),
        accuracy_by=by,
        prevalence_covariates=of_prevalence,
        condition=condition,
        margin=margin,
        no_allowance=no_allowance,
    )
    chosen, notices = candidates(ratings, selection, job.own_priors, job.method)
    folder, command = save or output.with_name(f"{output.stem}-fits"), ["raterlens", *sys.argv[1:]]
    wanted = page.PageOptions(output, title or page.TITLE, shlex.join(command), job.ci_prob, refit)
    try:
        result = page.fit_and_publish(ratings, chosen, notices, job.arguments, folder, wanted)
    except KeyboardInterrupt:
        complain(f"\nStopped. Finished fits are in {folder}; the same command goes on from them.")
        raise
    if job.json:
        show(documents.of_report(result, job.ci_prob), ())
    else:
        show(report_text.of_report(result, folder), ratings.warnings)


def demo(
    output: Annotated[
        Path, typer.Option("--output", "-o", metavar="PATH", help="The page's name, or a folder.")
    ] = Path("raterlens-demo.html"),
) -> None:
    """Write the report on a bundled, simulated study."""
    from raterlens.cli.text import report_text
    from raterlens.report import page
    from raterlens.report.candidates import Selection, candidates

    if output.is_dir():
        output /= "raterlens-demo.html"
    files.check_outputs([], output)
    ratings = rl.datasets.load("simulated-slides")
    chosen, notices = candidates(
        ratings, Selection(models=("accuracy", "roc", "agreement"), verdict="3")
    )
    wanted = page.PageOptions(output, "A simulated study of six raters", "raterlens demo")
    result = page.fit_and_publish(ratings, chosen, notices, {}, None, wanted)
    show(report_text.of_report(result, None), ())
