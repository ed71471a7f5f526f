"""`raterlens agreement`."""

from dataclasses import replace
from typing import Annotated

import raterlens as rl
from raterlens.cli import options, parsing
from raterlens.cli.job import Job
from raterlens.cli.output import show


def agreement(
    job: Job,
    covariates: options.Covariates = "",
    rater_slopes: Annotated[
        str, options.model("Columns whose effect differs by rater.", "A,B")
    ] = "",
    subject_slopes: Annotated[
        str, options.model("Columns whose effect differs by subject.", "A,B")
    ] = "",
    baselines: options.Baselines = "",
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
    condition: options.Condition = None,
) -> None:
    """Estimate how well raters in general agree, by model-based kappa."""
    from raterlens.cli import documents, subgroups
    from raterlens.cli.text import agreement_text
    from raterlens.diagnostics.subgroups import difference_notices
    from raterlens.models.binding.model import bind

    model = rl.AgreementModel(
        covariates=parsing.names(covariates),
        rater_slopes=parsing.names(rater_slopes),
        subject_slopes=parsing.names(subject_slopes),
        baselines=parsing.assignments(baselines, "--baselines"),
        within_rater=within_rater,
        condition=condition,
    )
    if condition is not None and at:
        raise rl.InputError("Give --condition or --at, not both.")
    job.read(*parsing.all_names([covariates, rater_slopes, subject_slopes]), condition)
    if condition is not None:
        _by_condition(job, model)
        return
    for request in at or ():  # refuse a mistake now, not after the fit
        bind(model, job.ratings).agreement_between(*parsing.two_raters(request))
    fit = job.fit(model)
    groups = subgroups.evaluate(
        at or (),
        lambda one: rl.kappa(fit, *parsing.two_raters(one), ci_prob=job.ci_prob),
        lambda *both: rl.kappa_difference(fit, *map(parsing.two_raters, both), ci_prob=job.ci_prob),
    )
    found = (n for group in groups if group.minus for n in difference_notices(group.table))
    fit = replace(fit, warnings=(*fit.warnings, *dict.fromkeys(found)))
    if job.json:
        measures = rl.classical_agreement(job.ratings, ci_prob=job.ci_prob)
        extra = {"classical": documents.records(measures)} | documents.subgroups(groups)
        show(documents.of_fit(fit, job.ci_prob) | extra, fit.warnings)
    else:
        show(agreement_text.of_fit(fit, job.ci_prob, groups), fit.warnings)
    job.write(fit, rl.plot_raters)


def _by_condition(job: Job, model: "rl.AgreementModel") -> None:
    from raterlens.cli import documents
    from raterlens.cli.text import agreement_text
    from raterlens.report.condition_tables import classical_by_condition

    fit = job.fit(model)
    if job.json:
        extra = {"classical": documents.records(classical_by_condition(fit, job.ci_prob))}
        show(documents.of_fit(fit, job.ci_prob) | extra | documents.subgroups([]), fit.warnings)
    else:
        show(agreement_text.of_conditions(fit, job.ci_prob), fit.warnings)
    job.write(fit, rl.plot_raters)
