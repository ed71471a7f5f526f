"""`raterlens plan`."""

from pathlib import Path
from typing import Annotated, Any

import typer

import raterlens as rl
from raterlens.cli import files, options, parsing
from raterlens.cli.output import show


def _expected(text: str, metavar: str = "P") -> Any:
    return options.flag("What you expect", text, metavar)


def _designs(text: str, metavar: str) -> Any:
    return options.flag("Designs to try", text, metavar)


def plan(
    pilot: Annotated[
        Path | None,
        typer.Argument(help="A pilot's fit, in place of what you expect.", metavar="[FIT.nc]"),
    ] = None,
    prevalence: Annotated[float | None, _expected("The share diseased, or positive.")] = None,
    auc: Annotated[float | None, _expected("A typical rater's AUC.")] = None,
    sensitivity: Annotated[
        float | None, _expected("A binary test's sensitivity, in place of --auc.")
    ] = None,
    specificity: Annotated[
        float | None, _expected("A binary test's specificity. It goes with --sensitivity.")
    ] = None,
    kappa: Annotated[float | None, _expected("Or, for a study of agreement, kappa_m.")] = None,
    levels: Annotated[int | None, _expected("By default 5 with --auc, else 2.", "N")] = None,
    subject_scale: Annotated[
        float | None, _expected("How far errors are shared; 0 is not at all. By default 1.", "S")
    ] = None,
    rater_variance: Annotated[
        float | None, _expected("With --kappa: how raters differ. By default 0.25.", "V")
    ] = None,
    subjects: Annotated[str, _designs("Numbers of subjects.", "N,M")] = "50,100,200,400",
    raters: Annotated[
        str, _designs("Numbers of raters. By default 4,8, or the pilot's.", "N,M")
    ] = "",
    verified: Annotated[str, _designs("Shares of subjects whose truth is known.", "P,Q")] = "",
    quantity: Annotated[
        str | None,
        _designs(
            "The quantity whose interval is to be narrow. By default, the one you gave.", "NAME"
        ),
    ] = None,
    threshold: Annotated[
        str | None, _designs("The lowest positive level, on an ordinal scale.", "LEVEL")
    ] = None,
    width: Annotated[float | None, _designs("The width wanted, from end to end.", "W")] = None,
    method: options.Method = "nuts",
    seed: options.Seed = 0,
    replicates: Annotated[int, options.running("Simulated studies of each size.")] = 30,
    workers: options.Workers = None,
    scheduler: options.Scheduler = None,
    checkpoint: Annotated[
        Path | None, options.running("Keep finished replicates here, to resume.", "FOLDER")
    ] = None,
    ci_prob: options.CiProb = 0.95,
    plot: options.Plot = None,
    export: Annotated[Path | None, options.output("Write the table (.csv, .xlsx).", "PATH")] = None,
    json: options.Json = False,
) -> None:
    """Find how many subjects and raters give an interval as narrow as you need."""
    from raterlens.cli import study_documents
    from raterlens.cli.text import study_text
    from raterlens.common.spreadsheets import check_table_name

    files.check_picture(plot)
    check_table_name(export)
    files.check_outputs([pilot], plot, export)
    expected = {
        "prevalence": prevalence,
        "auc": auc,
        "sensitivity": sensitivity,
        "specificity": specificity,
        "kappa": kappa,
        "levels": levels,
        "subject_scale": subject_scale,
        "rater_variance": rater_variance,
    }
    result = rl.plan(
        _scenario(pilot, {name: value for name, value in expected.items() if value is not None}),
        quantity or (None if sensitivity is None else "sensitivity"),
        subjects=parsing.counts(subjects, "--subjects"),
        raters=parsing.counts(raters, "--raters") or None,
        verified=parsing.numbers(verified, "--verified") or None,
        width=width,
        threshold=threshold,
        method=method,
        replicates=replicates,
        seed=seed,
        ci_prob=ci_prob,
        workers=workers,
        scheduler=scheduler,
        checkpoint=checkpoint,
    )
    show(study_documents.of_plan(result) if json else study_text.of_plan(result), result.warnings)
    if export:
        rl.write_tables(result.table, export)
    if plot:
        files.write_picture(result.plot, plot)


def _scenario(pilot: Path | None, given: dict[str, Any]) -> "rl.Scenario | rl.Fit":
    if pilot:
        context, unused = "a pilot's fit", list(given)
    elif "kappa" in given:
        context, unused = "--kappa", ["auc", "sensitivity", "specificity", "subject_scale"]
    elif "prevalence" in given:
        context, unused = "an expected accuracy", ["rater_variance"]
    else:
        raise rl.InputError(
            "Say what you expect: --prevalence with --auc, or with --sensitivity and "
            "--specificity; or --kappa. Or give a pilot's fit, kept with --save."
        )
    parsing.refuse({name: given.get(name) for name in unused}, context)
    if pilot:
        return rl.load(pilot)
    return (rl.Scenario.from_kappa if "kappa" in given else rl.Scenario.from_accuracy)(**given)
