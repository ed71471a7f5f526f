"""The commands that simulate: `plan` and `study`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

import raterlens as rl
from raterlens.cli import flags
from raterlens.cli.output import complain, show, write_picture
from raterlens.common import parsing
from raterlens.common.destinations import check_outputs, make_folder
from raterlens.common.notices import listing

if TYPE_CHECKING:
    from raterlens.studies.papers.exhibit import Effort

_PAPERS = ("albert", "xie", "zhang", "nelson")
_REPLICATES = 100


def _expected(text: str, metavar: str = "P") -> Any:
    return flags.flag("What you expect", text, metavar)


def _designs(text: str, metavar: str) -> Any:
    return flags.flag("Designs to try", text, metavar)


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
    method: flags.Method = "nuts",
    seed: flags.Seed = 0,
    replicates: Annotated[int, flags.running("Simulated studies of each size.")] = 30,
    workers: flags.Workers = None,
    scheduler: flags.Scheduler = None,
    checkpoint: Annotated[
        Path | None, flags.running("Keep finished replicates here, to resume.", "FOLDER")
    ] = None,
    ci_prob: flags.CiProb = 0.95,
    plot: flags.Plot = None,
    export: Annotated[
        Path | None, flags.output_flag("Write the table (.csv, .xlsx).", "PATH")
    ] = None,
    json: flags.Json = False,
) -> None:
    """Find how many subjects and raters give an interval as narrow as you need."""
    from raterlens.cli import documents
    from raterlens.report.views import studies

    check_outputs([pilot], (plot, "picture"), (export, "results"))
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
    show(documents.of_plan(result) if json else studies.of_plan(result), result.warnings)
    if export:
        rl.write_tables(result.table, export)
    if plot:
        write_picture(result.plot, plot)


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


def study(
    what: Annotated[
        str,
        typer.Argument(
            help="A TOML file that describes the study, or a paper: albert, xie, zhang or nelson.",
            metavar="FILE.toml|PAPER",
        ),
    ],
    output: Annotated[
        Path | None,
        flags.output_flag(
            "Keep tables, plots and finished replicates here. By default, NAME-study.",
            "FOLDER",
            "--output",
            "-o",
        ),
    ] = None,
    replicates: Annotated[
        int | None, flags.running("Simulated studies a scenario. For a file, by default 100.")
    ] = None,
    only: Annotated[
        str, flags.flag("Papers", "Parts to run, such as table-1,figure-2.", "A,B")
    ] = "",
    full: Annotated[
        bool, flags.switch("Papers", "As many replicates as the paper.", "--full")
    ] = False,
    asymptotic: Annotated[
        bool, flags.switch("Running", "Exact limits in place of simulation.", "--asymptotic")
    ] = False,
    quantities: Annotated[str, flags.output_flag("By default, the headline ones.", "A,B")] = "",
    method: flags.Method = "ml",
    seed: flags.Seed = 0,
    draws: flags.Draws = None,
    chains: flags.Chains = None,
    starts: flags.Starts = None,
    bootstrap: flags.Bootstrap = 0,
    workers: flags.Workers = None,
    scheduler: flags.Scheduler = None,
    ci_prob: flags.CiProb = 0.95,
    json: flags.Json = False,
) -> None:
    """Find bias, spread and coverage by simulation, or rerun a paper's studies."""
    from raterlens.studies.papers.exhibit import Effort

    fitting: dict[str, Any] = {
        "method": None if method == "ml" else method,
        "ci_prob": None if ci_prob == 0.95 else ci_prob,
        "quantities": parsing.names(quantities) or None,
        "bootstrap": bootstrap or None,
        "draws": draws,
        "chains": chains,
        "starts": starts,
    }
    running = {"replicates": replicates, "workers": workers, "scheduler": scheduler}
    folder = output or Path(f"{Path(what).stem}-study")
    effort = Effort(replicates, full, seed, workers, scheduler, folder)
    if what in _PAPERS:
        parsing.refuse(
            fitting | {"asymptotic": asymptotic or None}, "a paper, which has its own settings"
        )
    elif not Path(what).exists():
        raise rl.InputError(f"There is no file {what}, and the papers are {listing(_PAPERS)}.")
    else:
        parsing.refuse({"only": only or None, "full": full or None}, "a file")
        parsing.refuse(
            fitting | running if asymptotic else {}, "--asymptotic, which simulates nothing"
        )
    try:
        if what in _PAPERS:
            _of_paper(what, parsing.names(only), effort, folder, json)
        elif asymptotic:
            _limits(Path(what), seed, folder, json)
        else:
            given = {name: value for name, value in fitting.items() if value is not None}
            _of_file(Path(what), given, effort, folder, json)
    except KeyboardInterrupt:
        complain(f"\nStopped. The same command goes on from what is finished, in {folder}.")
        raise


def _of_file(
    path: Path, fitting: dict[str, Any], effort: "Effort", folder: Path, json: bool
) -> None:
    from raterlens.cli import documents
    from raterlens.report.views import studies
    from raterlens.studies.files import read_study

    scenario, working = read_study(path)
    result = rl.run_study(
        scenario,
        working,
        replicates=effort.count(_REPLICATES, _REPLICATES),
        seed=effort.seed,
        workers=effort.workers,
        scheduler=effort.scheduler,
        checkpoint=make_folder(folder) / "replicates.jsonl",
        **fitting,
    )
    for name, table in documents.study_tables(result).items():
        rl.write_tables(table, folder / f"{name}.csv")
    if len(result.estimates):
        write_picture(result.plot, folder / "estimates.png")
    shown = documents.of_study(result) if json else studies.of_study(result, folder)
    show(shown, result.warnings)


def _limits(path: Path, seed: int, folder: Path, json: bool) -> None:
    import pandas as pd

    from raterlens.cli import documents
    from raterlens.report.views import studies
    from raterlens.studies.files import read_study

    scenario, working = read_study(path)
    limits = {
        name: rl.asymptotic_bias(scenario, model, seed=seed) for name, model in working.items()
    }
    table = pd.concat({name: found.table for name, found in limits.items()}, names=["model"])
    rl.write_tables(table, make_folder(folder) / "limits.csv")
    notices = [notice for found in limits.values() for notice in found.warnings]
    show(documents.of_limits(limits) if json else studies.of_limits(limits), notices)


def _of_paper(paper: str, only: list[str], effort: "Effort", folder: Path, json: bool) -> None:
    from raterlens.cli import documents
    from raterlens.report.views import studies
    from raterlens.studies.papers import reproduce

    parts, exhibits = reproduce(paper, only, effort), {}
    make_folder(folder)
    for name, exhibit in parts:
        exhibits[name] = exhibit
        path = folder / f"{name}.{'png' if exhibit.draw else 'csv'}"
        if exhibit.draw:
            write_picture(exhibit.draw, path)
        else:
            rl.write_tables(exhibit.table, path)
        if not json:
            show(studies.of_exhibit(exhibit, path), ())
    document = documents.of_paper(paper, exhibits, effort)
    show(document if json else [studies.LEGEND], effort.warnings)
