"""The accuracy model: each rater's accuracy, from one severity for each subject."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Annotated

from raterlens.models.core.options import (
    AT_PREVALENCE,
    Baselines,
    Command,
    Condition,
    Flag,
    Group,
    Independent,
    Pairs,
    PrevalenceCovariates,
    WithAllowance,
)


@dataclass(frozen=True, kw_only=True, repr=False)
class AccuracyOptions:
    verdict: Annotated[
        object,
        Flag("name", "Also score against a large panel's verdict, positive from here.", "LEVEL"),
    ] = None
    prevalence: Annotated[
        Sequence[float] | None,
        Flag("numbers", "A range that you are 95% sure of, as 0.2,0.4.", "LOW,HIGH"),
    ] = None
    allowance: WithAllowance = True
    pairs: Pairs = ()
    independent: Independent = False
    prevalence_covariates: PrevalenceCovariates = ()
    baselines: Baselines = ()
    condition: Condition = None
    group: Group = None
    margin: Annotated[
        float | None,
        Flag("number", "Non-inferiority margin: the largest acceptable loss of AUC.", "X"),
    ] = None


COMMAND = Command(
    options=AccuracyOptions,
    model="AccuracyModel",
    help="How accurate is each rater, and which subjects are diseased?",
    section="By question",
    place=1,
    questions={"at_prevalence": AT_PREVALENCE},
    verifiable=True,
)
