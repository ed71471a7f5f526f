"""`raterlens labels`."""

from dataclasses import dataclass, replace
from typing import Annotated

import raterlens as rl
from raterlens.cli import options
from raterlens.cli.job import Job
from raterlens.cli.output import show


@dataclass(frozen=True)
class LabelJob(Job):
    method: Annotated[
        str,
        options.flag(
            "Fitting",
            "nuts, map, ml or mcem. auto is nuts if the study is small, else map.",
            "NAME",
        ),
    ] = "auto"


def labels(
    job: LabelJob,
    classes: Annotated[
        int | None, options.model("By default, one for each label. Others are only numbered.", "N")
    ] = None,
    no_allowance: options.NoAllowance = False,
) -> None:
    """Which of several unordered labels is right, and how accurate is each rater?"""
    from raterlens.cli import documents
    from raterlens.cli.text import label_text

    if job.plot_trace:
        raise rl.InputError("--plot-trace cannot go with labels, whose EM keeps no trace.")
    if job.method == "auto" and (job.draws or job.chains or job.bootstrap):
        job = replace(job, method="map" if job.bootstrap else "nuts")
    job = replace(job, unordered=True)
    fit = job.fit(rl.LabelModel(classes=classes, allowance=not no_allowance))
    show((documents.of_fit if job.json else label_text.of_fit)(fit, job.ci_prob), fit.warnings)
    job.write(fit, rl.plot_accuracy)
