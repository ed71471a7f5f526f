"""Albert's (2007) models: ROC curves from ordinal or binary ratings, without a gold standard."""

from dataclasses import dataclass
from typing import Annotated

from raterlens.models.core.options import AT_PREVALENCE, Command, Independent, choice


@dataclass(frozen=True, kw_only=True, repr=False)
class RocOptions:
    raters: Annotated[
        str, choice("common", "shift", "free", several=True, help="How raters' curves differ:")
    ] = "shift"
    dependence: Annotated[
        str,
        choice(
            "independent",
            "gaussian",
            "finite-mixture",
            "combined",
            several=True,
            help="How errors are related:",
        ),
    ] = "gaussian"
    quadrature: Annotated[
        str, choice("auto", "hermite-50", help="An accurate rule of integration, or the paper's:")
    ] = "auto"
    independent: Independent = False


COMMAND = Command(
    options=RocOptions,
    model="RocModel",
    help="Estimate each rater's ROC curve, and the prevalence, without a gold standard.",
    place=3,
    questions={"at_prevalence": AT_PREVALENCE},
)
