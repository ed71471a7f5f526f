"""Nelson and Edwards' (2010) model: agreement in a population of raters."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Annotated

from raterlens.models.core.options import (
    Baselines,
    Command,
    Condition,
    Covariates,
    Flag,
    Group,
    Noise,
    columns,
)


@dataclass(frozen=True, kw_only=True, repr=False)
class AgreementOptions:
    covariates: Covariates = ()
    rater_slopes: Annotated[Sequence[str], columns("Columns whose effect differs by rater.")] = ()
    subject_slopes: Annotated[
        Sequence[str], columns("Columns whose effect differs by subject.")
    ] = ()
    baselines: Baselines = ()
    within_rater: Annotated[
        bool | None, Flag("setting", "Whether repeated readings share an effect. By default, yes.")
    ] = None
    condition: Condition = None
    group: Group = None
    noise: Noise = None


COMMAND = Command(
    options=AgreementOptions,
    model="AgreementModel",
    help="Estimate how well raters in general agree, by model-based kappa.",
    place=4,
    questions={
        "at": Flag(
            "names",
            'Kappa at these values, as "A=1,B=2" or "A=1 vs A=9".',
            "VALUES",
            repeated=True,
            section="Output",
        )
    },
)
