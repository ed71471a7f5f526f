"""Xie, Chen and Albert's (2013) model: an ordinal truth, with crossed random effects."""

from dataclasses import dataclass
from typing import Annotated

from raterlens.models.core.options import (
    Baselines,
    Command,
    Covariates,
    Flag,
    Group,
    Independent,
    Noise,
    RaterForm,
    SubjectForm,
)


@dataclass(frozen=True, kw_only=True, repr=False)
class StagingOptions:
    subject_effect: SubjectForm = "normal"
    rater_effect: RaterForm = "normal"
    classes: Annotated[
        int | None,
        Flag("count", "The number of classes. By default, one a level.", "N", several=True),
    ] = None
    covariates: Covariates = ()
    group: Group = None
    noise: Noise = None
    baselines: Baselines = ()
    independent: Independent = False


COMMAND = Command(
    options=StagingOptions,
    model="StagingModel",
    help="Estimate how raters misclassify ordered stages, without a gold standard.",
    place=5,
    questions={
        "at": Flag(
            "names",
            'The matrix at these values, as "A=1,B=2".',
            "VALUES",
            repeated=True,
            section="Output",
        )
    },
)
