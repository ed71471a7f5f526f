"""`raterlens accuracy`, and `raterlens verify`, which picks the subjects that would firm it up."""

from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any

import raterlens as rl
from raterlens.cli import calls, files, options, parsing
from raterlens.cli.job import Fitting, Job
from raterlens.cli.output import show
from raterlens.common.notices import require_choice, require_count, require_probability


def accuracy(
    job: Job,
    verdict: options.Verdict = None,
    prevalence: options.Prevalence = "",
    no_allowance: options.NoAllowance = False,
    prevalence_covariates: options.PrevalenceCovariates = "",
    baselines: options.Baselines = "",
    at_prevalence: options.AtPrevalence = None,
    condition: options.Condition = None,
    margin: options.Margin = None,
) -> None:
    """How accurate is each rater, and which subjects are diseased?"""
    from raterlens.cli import documents
    from raterlens.cli.text import accuracy_text

    calls.check_prevalence(at_prevalence)
    model = rl.AccuracyModel(
        verdict=verdict,
        prevalence=parsing.prevalence(prevalence),
        allowance=not no_allowance,
        prevalence_covariates=parsing.names(prevalence_covariates),
        baselines=parsing.assignments(baselines, "--baselines"),
        condition=condition,
        margin=margin,
    )
    job.read(*model.prevalence_covariates, condition)
    fit = job.fit(model)
    if condition is None:
        calls.show_fit(job, fit, accuracy_text.of_fit, at_prevalence)
    else:
        more = {"conditions": documents.records(rl.compare_conditions(fit, ci_prob=job.ci_prob))}
        calls.show_fit(job, fit, accuracy_text.of_conditions, at_prevalence, more)
    job.write(fit, rl.plot_accuracy if condition is None else rl.plot_conditions)


def verify(
    job: Fitting,
    n: Annotated[int, options.output("How many subjects to draw.", "N", "--n", "-n")] = 20,
    output: Annotated[
        Path, options.output("The sheet to fill in (.csv, .xlsx).", "PATH", "--output", "-o")
    ] = Path("verify.csv"),
    model: Annotated[
        str | None,
        options.model("accuracy, tests or labels. By default labels if --unordered.", "NAME"),
    ] = None,
    prevalence: options.Prevalence = "",
    condition: options.Condition = None,
    pair: options.Pair = None,
) -> None:
    """Whose truth should be found out, and how much would that help?"""
    from raterlens.cli import documents
    from raterlens.cli.text import accuracy_text
    from raterlens.common.spreadsheets import check_table_name
    from raterlens.data.ratings import known_values

    require_count("n", n, 1)
    require_probability("--ci-prob", job.ci_prob)
    check_table_name(output)
    files.check_outputs(job.sources, output)
    if output.exists():  # it may hold weeks of work
        raise rl.InputError(
            f"{output} exists, and may be filled in. Delete it, or give another -o."
        )
    kind = model or ("labels" if job.unordered else "tests" if pair else "accuracy")
    chosen = _model_to_verify(kind, prevalence, condition, pair)
    job = replace(job, unordered=job.unordered or kind == "labels")
    if kind == "labels" and job.method == "nuts" and not (job.draws or job.chains):
        job = replace(job, method="auto")
    job.read(condition)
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
        show(accuracy_text.of_verification(fit, result, output, column), fit.warnings)


def _model_to_verify(
    kind: str, prevalence: str, condition: str | None, pair: list[str] | None
) -> Any:
    require_choice("model", kind, ("accuracy", "tests", "labels"))
    owners = {"--prevalence": "accuracy", "--condition": "accuracy", "--pair": "tests"}
    for (flag, owner), given in zip(owners.items(), (prevalence, condition, pair), strict=True):
        if given and owner != kind:
            raise rl.InputError(f"{flag} goes with --model {owner}.")
    if kind == "accuracy":
        return rl.AccuracyModel(prevalence=parsing.prevalence(prevalence), condition=condition)
    if kind == "tests":
        return rl.DiagnosticTestModel(pairs=[*map(parsing.names, pair or ())])
    return rl.LabelModel()
