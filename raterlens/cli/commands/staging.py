"""`raterlens staging`."""

from typing import Annotated

import raterlens as rl
from raterlens.cli import options, parsing
from raterlens.cli.job import Job
from raterlens.cli.output import show


def staging(
    job: Job,
    classes: Annotated[int | None, options.model("By default, one for each level.", "N")] = None,
    subject_effect: options.SubjectEffect = "normal",
    rater_effect: options.RaterEffect = "normal",
    covariates: options.Covariates = "",
    baselines: options.Baselines = "",
    at: Annotated[
        list[str] | None,
        options.output('The matrix at these values, as "A=1,B=2". Repeat to compare.', "VALUES"),
    ] = None,
) -> None:
    """Estimate how raters misclassify ordered stages, without a gold standard."""
    from raterlens.cli import documents, subgroups
    from raterlens.cli.text import staging_text
    from raterlens.models.binding.model import bind

    model = rl.StagingModel(
        classes=classes,
        subject_effect=subject_effect,
        rater_effect=rater_effect,
        covariates=parsing.names(covariates),
        baselines=parsing.assignments(baselines, "--baselines"),
    )
    values = {request: parsing.assignments(request, "--at") for request in at or ()}
    job.read(*parsing.names(covariates))
    for given in values.values():  # refuse a mistake now, not after the fit
        bind(model, job.ratings).accuracy_of(given)
    fit = job.fit(model)
    groups = subgroups.evaluate(
        list(values),
        lambda one: rl.misclassification(fit, values[one], ci_prob=job.ci_prob),
        lambda a, b: rl.misclassification_difference(
            fit, values[a], values[b], ci_prob=job.ci_prob
        ),
    )
    if job.json:
        extra = documents.class_levels(fit) | documents.subgroups(groups)
        show(documents.of_fit(fit, job.ci_prob) | extra, fit.warnings)
    else:
        show(staging_text.of_staging(fit, job.ci_prob, groups), fit.warnings)
    job.write(fit, rl.plot_misclassification)
