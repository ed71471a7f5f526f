"""Dawid and Skene's (1979) model of unordered labels, with raters' confusions partly pooled."""

from dataclasses import dataclass
from typing import Annotated

from raterlens.models.core.options import Command, Flag, Independent, WithAllowance


@dataclass(frozen=True, kw_only=True, repr=False)
class LabelOptions:
    classes: Annotated[
        int | None,
        Flag(
            "count",
            "By default, one a label. Others are only numbered.",
            "N",
            least=2,
            several=True,
        ),
    ] = None
    allowance: WithAllowance = True
    independent: Independent = False


COMMAND = Command(
    options=LabelOptions,
    model="LabelModel",
    help="Which of several unordered labels is right, and how accurate is each rater?",
    section="By question",
    place=7,
    unordered=True,
    method="auto",
    verifiable=True,
)
