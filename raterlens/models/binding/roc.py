"""The ROC model bound to ratings."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from raterlens.common.arrays import FloatArray, Values
from raterlens.common.notices import Notice, listing
from raterlens.common.options import option
from raterlens.models.binding import class_checks
from raterlens.models.binding.classes import BoundClasses
from raterlens.models.layout import own_scales
from raterlens.models.layout.classes import ClassLayout, lay_out_classes
from raterlens.models.layout.form import Form
from raterlens.models.layout.structure import Structure
from raterlens.models.quantities import roc
from raterlens.models.quantities.quantity import Quantity


class BoundRoc(BoundClasses):
    @property
    def headline(self) -> Mapping[str, float]:
        return {"prevalence": 0.05, "auc": 0.03}

    def _lay_out(self, structure: Structure) -> ClassLayout:
        model, ratings = self.model, self.ratings
        form = Form(
            classes=2,
            subjects="normal" if model.dependence in ("gaussian", "combined") else "none",
            raters="none" if model.raters == "common" else model.raters,
            certain=model.dependence in ("finite-mixture", "combined"),
        )
        if form.raters != "free":
            own_scales.require_one_scale(ratings)
        return lay_out_classes(
            ratings, model.priors, form, structure, self.refinement, model.quadrature
        )

    def _reported(self) -> dict[str, Quantity]:
        return roc.reported(self.study, self.dims)

    @cached_property
    def anchored(self) -> Sequence[int]:
        # With verified subjects or populations, swapping the uncertain parts of the classes changes
        # the likelihood, so do not relabel.
        verified = super().anchored
        if self.study.form.certain and (verified or self.design.populations.any()):
            return [0, 1]
        return verified

    def relabel(self, values: Values, anchored: Sequence[int] | None = None) -> Values:
        """Order the uncertain subjects. The certain ones are tied to their ends of the scale.

        The ratings cannot tell which uncertain group belongs with which certain one: both pairings
        have the same likelihood. We report the one that pairs low with low.
        """
        if "certain_share" not in values or self.anchored:
            kept = {name: values[name] for name in values.keys() & {"certain_share"}}
            return super().relabel(values, anchored) | kept
        certain = values["prevalence"] * values["certain_share"]
        uncertain = values["prevalence"] * (1 - values["certain_share"])
        ordered = super().relabel(values | {"prevalence": uncertain})
        prevalence = ordered["prevalence"] + certain
        return ordered | {"prevalence": prevalence, "certain_share": certain / prevalence}

    def in_words(self, answers: Values) -> str:
        return roc.in_words(answers)

    def result_notices(
        self, estimate: Callable[[str], FloatArray], with_prior: bool
    ) -> list[Notice]:
        notices = class_checks.prevalence_notices(self, estimate("prevalence"), with_prior)
        backwards = [self.ratings.raters[j] for j in np.flatnonzero(estimate("auc") < 0.4)]
        said = any(notice.code == "reversed-rater" for notice in self.ratings.warnings)
        if 0 < len(backwards) < len(self.ratings.raters) and not said:
            message = (
                f"Rater {listing(backwards, 5)} rates class 1 lower than class 0, against the "
                "others. Check that their scale runs the same way."
            )
            notices.append(Notice("reversed-rater", message))
        return notices

    def subject_notices(self, chances: Callable[[], FloatArray]) -> list[Notice]:
        if self.study.verified_share > 0.5:  # the truth has then settled the classes
            return []
        return class_checks.off_scale_notices(self.ratings, chances()[:, 1], self.study.verified)

    def simpler_models(self) -> dict[str, Any]:
        changes = ({"dependence": "independent"}, {"raters": "shift"}, {"raters": "common"})
        both = tuple(changes[0] | change for change in changes[1:])
        return {
            " with ".join(option(name, value) for name, value in change.items()): replace(
                self.model, priors=None, **change
            )
            for change in (*changes, *both)
        }
