"""Zhang, Chen and Albert's (2012) model: a panel of experts as an imperfect reference."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Annotated, Any

from raterlens.models.core.options import Command, Flag, RaterForm, SubjectForm


@dataclass(frozen=True, kw_only=True, repr=False)
class ExpertOptions:
    subject_effect: SubjectForm = "normal"
    rater_effect: RaterForm = "normal"
    experts: Annotated[Sequence[Any], Flag("names", "The raters who are experts.", "R1,R2,...")]
    reference: Annotated[
        Sequence[float] | None,
        Flag("numbers", "The coefficients of the experts' count's logit.", "G0,G1,G2"),
    ] = None
    reference_table: Annotated[
        Sequence[Any] | None,
        Flag("numbers", "Or the chance of 0, 1, ... positive calls if diseased.", "P0,P1,..."),
    ] = None
    joint: Annotated[bool, Flag("switch", "Or model the experts as a group.")] = False


COMMAND = Command(
    options=ExpertOptions,
    model="ExpertPanelModel",
    help="Estimate raters' sensitivity and specificity, with a panel of experts as the reference.",
    place=6,
    questions={
        "vary_reference": Flag(
            "switch", "Refit under six references, which any plot then shows.", section="Output"
        )
    },
)
