"""Groups of raters, such as trainees and staff: who is in which, and each group's figures."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace

import numpy as np

from raterlens.common.arrays import FloatArray, Values
from raterlens.common.notices import Notice, listing
from raterlens.models.core.layout import StudyLayout
from raterlens.models.core.quantity import Quantity, differences

_FEW = 3  # raters


def by_group(
    study: StudyLayout, each: Sequence[Mapping[str, Quantity]], compared: Collection[str]
) -> dict[str, Quantity]:
    """Each group's quantities, joined under a first label "group", with some differences."""

    def joined(name: str) -> Quantity:
        first = each[0][name]

        def compute(values: Values) -> FloatArray:
            return np.stack([own[name].compute(values) for own in each], -1 - len(first.labels))

        return replace(first, labels=study.labels("group") | dict(first.labels), compute=compute)

    quantities = {name: joined(name) for name in each[0]}
    gaps = {f"{name}_difference": differences(quantities[name]) for name in compared}
    return quantities | gaps


def overall(quantities: Mapping[str, Quantity]) -> dict[str, Quantity]:
    """These quantities, named as those of all raters are where there are groups."""
    return {f"overall_{name}": quantity for name, quantity in quantities.items()}


def small_group_notices(study: StudyLayout) -> list[Notice]:
    if study.structure.group is None:
        return []
    sizes = np.bincount(study.rater_groups, minlength=len(study.coords["group"]))
    if not (
        small := [
            f'"{g}"' for g, size in zip(study.coords["group"], sizes, strict=True) if size < _FEW
        ]
    ):
        return []
    message = (
        f"Group {listing(small)} has under {_FEW} raters. What belongs to the group cannot be told "
        "from their own habits."
    )
    return [Notice("small-group", message)]
