"""The commands that fit one model: each model's own, and `verify`.

Each imports what it needs when it runs, so that help is instant.
"""

import shlex
from collections.abc import Callable
from dataclasses import MISSING, fields, replace
from functools import partial
from pathlib import Path
from typing import Annotated, Any

import raterlens as rl
from raterlens.cli.flags import Fitting, Job, flag, output_flag, with_flags
from raterlens.cli.output import complain, show, write_picture
from raterlens.common.destinations import check_outputs
from raterlens.common.notices import (
    InputError,
    counted,
    listing,
    require_choice,
    require_count,
    require_probability,
)
from raterlens.common.options import option
from raterlens.models import commands, model_class
from raterlens.models.core.options import columns_named, flags_of
from raterlens.report.blocks import Block, Code


def model_command(name: str) -> Callable[..., None]:
    """The command of the model with this name, with a flag for each of its options."""
    command = commands()[name]
    flags = {key: own._replace(several=False) for key, own in flags_of(command.options).items()}

    def run(job: Job, given: dict[str, Any]) -> None:
        asked = {key: given.pop(key, None) for key in command.questions}
        asked |= {"plot": job.plot, "plot_trace": job.plot_trace}
        job = replace(job, unordered=job.unordered or command.unordered)
        empty = {key: () for key, default in defaults.items() if default is ...}  # to be refused
        _fit_and_show(job, model_class(name)(**empty | given), columns_named(flags, given), asked)

    run.__name__, run.__doc__ = name, command.help
    defaults = {
        own.name: ... if own.default is MISSING else own.default
        for own in fields(command.options)
        if own.default is MISSING or isinstance(own.default, str)
    }
    return with_flags(run, flags | dict(command.questions), method=command.method, **defaults)


def _fit_and_show(job: Job, model: Any, columns: list[str], asked: dict[str, Any]) -> None:
    from raterlens.cli import documents
    from raterlens.models.core.model import name_of
    from raterlens.report.render.manuscript import is_manuscript, write_manuscript
    from raterlens.report.views.view import view_class, view_of

    # Every flag is checked before the fit, so that a mistyped one wastes none.
    check_outputs(job.sources, *job.outputs)
    ratings, model = job.read(columns), view_class(name_of(model)).suited(model, asked)
    view_class(name_of(model)).check(model, ratings, asked)
    require_probability("--ci-prob", job.ci_prob)
    if job.plot_trace and job.method != "mcem":
        raise InputError("--plot-trace goes with --method mcem.")
    fit = rl.fit(model, ratings, priors=job.own_priors, **job.arguments)
    if job.save:
        fit.save(job.save)

    view = view_of(fit, job.ci_prob, asked)
    fit = replace(fit, warnings=(*fit.warnings, *view.answers.notices))
    if job.json:
        tables = view.answers.tables
        if "prevalence_rank" in view.quantities:
            tables = tables | {"ranking": rl.rank_populations(fit, ci_prob=job.ci_prob)}
        more = {k: None if own is None else documents.records(own) for k, own in tables.items()}
        show(documents.of_fit(fit, job.ci_prob) | more, fit.warnings)
    else:
        show(view.account(), fit.warnings)

    if job.scores:
        rl.write_tables(view.own_scores(), job.scores)
    if job.export and is_manuscript(job.export):  # with the answers to the command's questions
        write_manuscript(view.account(), view.footnote(), job.export)
    elif job.export:
        rl.write_tables(fit, job.export, ci_prob=job.ci_prob)
    if job.plot:
        view.fit = fit  # whose caption names every warning
        groups = partial(rl.plot_groups, fit, ci_prob=job.ci_prob)
        write_picture(groups if getattr(model, "group", None) else view.plot, job.plot)
    if job.plot_trace:
        write_picture(lambda: rl.plot_mcem(fit), job.plot_trace)
    if not job.json and (written := [path for path, _ in job.outputs if path]):
        complain(f"\nWritten: {listing(written)}")


VERIFIABLE = {name: command for name, command in commands().items() if command.verifiable}


def verify(
    job: Fitting,
    given: dict[str, Any],
    n: Annotated[int, output_flag("How many subjects to draw.", "N", "--n", "-n")] = 20,
    output: Annotated[
        Path, output_flag("The sheet to fill in (.csv, .xlsx).", "PATH", "--output", "-o")
    ] = Path("verify.csv"),
    model: Annotated[
        str | None,
        flag("Model", f"Among {listing([*VERIFIABLE])}. By default, as the flags imply.", "NAME"),
    ] = None,
) -> None:
    """Whose truth should be found out, and how much would that help?"""
    from raterlens.cli import documents
    from raterlens.data.record import known_values
    from raterlens.report.views.ratings import introduction

    require_count("n", n, 1)
    require_probability("--ci-prob", job.ci_prob)
    check_outputs(job.sources, (output, "table"))
    if output.is_file() and output.stat().st_size:  # it may hold weeks of work
        raise rl.InputError(
            f"{output} exists, and may be filled in. Delete it, or give another -o."
        )
    of_tests = flags_of(VERIFIABLE["tests"].options)
    if model is None and "pairs" in given and given.keys() <= of_tests.keys():
        binary = len(job.read(columns_named(of_tests, given)).levels) == 2
        model = "tests" if binary else None
    command = VERIFIABLE[kind := _model_to_verify(model, job.unordered, given)]
    chosen = model_class(kind)(**given)
    job = replace(job, unordered=job.unordered or command.unordered)
    job.read(columns_named(flags_of(command.options), given))
    if job.ratings.codes.from_patterns:
        raise rl.InputError(
            "A table of patterns does not say who the subjects are. Give a row for each."
        )
    if job.ratings.codes.truth and job.subject_covariates:
        earlier = known_values(job.ratings.truth)  # the new sheet takes the place of that table
    else:
        earlier = {}
    fit = rl.fit(chosen, job.ratings, priors=job.own_priors, **job.arguments)
    result = rl.choose_to_verify(fit, n, seed=job.seed, ci_prob=job.ci_prob)

    column, sheet = job.truth or "truth", result.sheet
    while column.casefold() in map(str.casefold, job.ratings.covariates):
        column = f"verified_{column}"
    sheet = sheet.reindex([*sheet.index, *earlier]).fillna({"truth": earlier})
    rl.write_tables(sheet.set_axis([column], axis=1), output)
    if job.json:
        show(documents.of_verification(fit, result, output, job.ci_prob), fit.warnings)
    else:
        steps = _steps(kind, fit.ratings, len(result.subjects), output, column)
        show([introduction(fit.ratings), result.sentence, *steps], fit.warnings)


def _model_to_verify(asked: str | None, unordered: bool, given: dict[str, Any]) -> str:
    """The model that was asked for; or else the first that takes the labels and the options."""
    flags = {name: flags_of(command.options) for name, command in VERIFIABLE.items()}
    suited = [name for name in flags if VERIFIABLE[name].unordered or not unordered]
    kind = asked or next((name for name in suited if given.keys() <= flags[name].keys()), suited[0])
    require_choice("model", kind, list(flags))
    for key in given.keys() - flags[kind].keys():
        owners = [name for name in flags if key in flags[name]]
        own = option(flags[owners[0]][key].name or key)
        raise InputError(f"{own} goes with --model {' or '.join(owners)}.")
    return kind


def _steps(model: str, ratings: "rl.Ratings", count: int, path: Path, column: str) -> list[Block]:
    known = ratings.codes.truth
    labels = (
        listing(known.labels) if known and len(known.labels) > 1 else "0 (healthy) or 1 (diseased)"
    )
    if not ratings.ordered:
        labels = f"one of {listing(ratings.levels)}"
    flags = shlex.join(["--subject-covariates", str(path), "--truth", column])
    steps = (
        f"{path} lists {counted(count, 'subject')}, drawn at random from across the "
        "range of the ratings. Find out each one's true state without looking at the ratings, and "
        f'enter it under "{column}" as {labels}. Leave it empty where it cannot be found. Then run '
        f"{model} or report as before, with:"
    )
    return [steps, Code(f"  {flags}")]
