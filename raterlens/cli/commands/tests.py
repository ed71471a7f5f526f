"""`raterlens tests`."""

from dataclasses import replace
from functools import partial
from typing import Annotated

import raterlens as rl
from raterlens.cli import calls, options, parsing
from raterlens.cli.job import Job
from raterlens.common.notices import Notice
from raterlens.common.options import option


def tests(
    job: Job,
    pair: options.Pair = None,
    shared_effect: options.SharedEffect = "none",
    rule: options.Rule = None,
    prevalence_covariates: options.PrevalenceCovariates = "",
    accuracy_by: options.AccuracyBy = None,
    baselines: options.Baselines = "",
    compare: Annotated[
        bool,
        options.switch("Fitting", "Rank other forms of dependence by LOO and WAIC.", "--compare"),
    ] = False,
    at_prevalence: options.AtPrevalence = None,
    no_allowance: options.NoAllowance = False,
) -> None:
    """How sensitive and specific are binary tests, with no gold standard?"""
    import pandas as pd

    from raterlens.cli import documents
    from raterlens.cli.text import tests_text
    from raterlens.diagnostics import pair_search
    from raterlens.models.binding.model import with_priors
    from raterlens.report.running import fit_each

    calls.check_prevalence(at_prevalence)
    covariates, by = parsing.names(prevalence_covariates), parsing.columns_by_test(accuracy_by)
    model = rl.DiagnosticTestModel(
        pairs=[*map(parsing.names, pair or ())],
        shared_effect=shared_effect or "none",
        rules=rule or (),
        prevalence_covariates=covariates,
        accuracy_by=by,
        baselines=parsing.assignments(baselines, "--baselines"),
        allowance=not no_allowance,
    )
    ratings = job.read(*covariates, *by.values())
    fit = job.fit(model)
    model = with_priors(model, job.own_priors)

    tables, sentence, comparison = {}, "", None
    if model.shared_effect == "none" and 1 < len(ratings.raters) <= pair_search.MOST_TESTS:
        found = tables["suggested_pairs"] = rl.suggest_pairs(ratings, model)
        if found["suggested"].any():
            advice = f"Try {option('pair', found.index[0])} --compare."
            message = f"{pair_search.pair_sentence(found)} {advice}"
            fit = replace(fit, warnings=(*fit.warnings, Notice("suggested-pair", message)))
        elif len(found):
            sentence = pair_search.pair_sentence(found)
    if compare:
        others = pair_search.rivals(model, ratings)
        fits, failures = (
            fit_each(others, ratings, job.arguments, None, True) if others else ({}, [])
        )
        comparison = rl.compare({"tests": fit, **fits}, ci_prob=job.ci_prob)
        fit = replace(fit, warnings=(*fit.warnings, *failures, *comparison.warnings))
        tables["comparison"] = comparison.table
    if job.json:
        gaps = {
            q: rl.differences(fit, q, ci_prob=job.ci_prob)
            for q in ("sensitivity", "specificity", "youden")
        }
        tables["differences"] = pd.concat(gaps, names=["quantity"])
    text = partial(tests_text.of_fit, pairs=sentence, comparison=comparison)
    calls.show_fit(
        job, fit, text, at_prevalence, {k: documents.records(t) for k, t in tables.items()}
    )
    job.write(fit, rl.plot_accuracy)
