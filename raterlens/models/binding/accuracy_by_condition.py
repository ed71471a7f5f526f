"""The accuracy model bound to ratings that were made under several conditions of reading."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from scipy.special import logit

from raterlens.common.arrays import BoolArray, FloatArray, Values
from raterlens.common.notices import InputError, Notice
from raterlens.common.options import option
from raterlens.models.binding import condition_checks
from raterlens.models.binding.accuracy import BoundAccuracy
from raterlens.models.binding.classes import BoundClasses
from raterlens.models.binding.given import require_rules, shaped_parameter
from raterlens.models.layout.conditions import has_read
from raterlens.models.parts.conditions import READERS_OWN
from raterlens.models.quantities import conditions
from raterlens.models.quantities.quantity import Quantity

_FEW_VERIFIED = 0.3  # as a share of the subjects


class BoundAccuracyByCondition(BoundAccuracy):
    @property
    def headline(self) -> Mapping[str, float]:
        return {"prevalence": 0.05, "mean_auc": 0.03, "mean_auc_difference": 0.02}

    def _reported(self) -> dict[str, Quantity]:
        view_share = Quantity({}, lambda values: values["view_share"])
        return conditions.of_accuracy(self.study, super()._reported()) | {"view_share": view_share}

    def _counted(self, matrices: Callable[[Values], FloatArray]) -> dict[str, Quantity]:
        return conditions.of_accuracy(self.study, super()._counted(matrices))

    def in_words(self, answers: Values) -> str:
        return super().in_words(answers | {"auc": answers["mean_auc"]})

    def mean_ratings(self, values: Values) -> FloatArray:
        return super().mean_ratings(values).mean(axis=-2)

    @property
    def gradient_cost(self) -> int:
        entries = self.patterns.entries
        return 2 * (4 * len(entries) + 40 * len(np.unique(entries[:, 3])))

    @property
    def _complete(self) -> bool:
        """Whether the ratings bear on every reader's every level under every condition."""
        read = has_read(self.ratings, self.study.structure)
        return bool(read.all()) and not self.ratings.codes.scales

    def idle_coordinates(self) -> dict[str, BoolArray]:
        pooled = () if self._complete else (*READERS_OWN, "loading_change", "use_change")
        return super().idle_coordinates() | dict.fromkeys(pooled, np.array(True))

    def check_parameters(self, parameters: Mapping[str, Any], rng: np.random.Generator) -> Values:
        given = {"view_share": shaped_parameter(self, parameters, "view_share")}
        require_rules(given)
        values = super().check_parameters(parameters, rng)
        return values | given | {"logit_view_share": logit(given["view_share"])}

    def _free_values(self, share: Any, ratio: Any, loading: Any, use: Any) -> Values:
        """Figures that are by condition become their means, and the changes from those."""
        if not np.ndim(share):
            return super()._free_values(share, ratio, loading, use)
        loadings, uses = np.log(loading), np.log(use.clip(1e-12))
        uses -= uses.mean(axis=-1, keepdims=True)
        typical = np.exp(uses.mean(axis=0))
        values = super()._free_values(
            share.mean(),
            ratio.mean(),
            np.exp(loadings.mean(axis=0)),
            typical / typical.sum(axis=-1, keepdims=True),
        )
        values |= {"share_change": share - share.mean(), "ratio_change": ratio - ratio.mean()}
        for name, logs in (("loading_change", loadings), ("use_change", uses)):
            change = logs - logs.mean(axis=0)
            values[name] = change.mean(axis=1)
            values[f"reader_{name}"] = change - change.mean(axis=1, keepdims=True)
        return values

    def class_chances(self, verdict: bool) -> Callable[[Values], FloatArray]:
        if verdict:
            raise InputError(
                "Each condition has a verdict of its own. For the subjects' verdicts, fit one "
                f"condition, with {option('where')}."
            )
        return BoundClasses.class_chances(self, verdict)

    def design_notices(self, method: str) -> list[Notice]:
        if method in ("ml", "mcem") and not self._complete:
            raise InputError(
                f"{option('method', method)} uses no prior, and some readers lack a condition or "
                f"a level, so their changes must be pooled. Use {option('method', 'nuts')}, or map."
            )
        notices = super().design_notices(method) + condition_checks.design_notices(self.study)
        if self.study.verified_share < _FEW_VERIFIED:
            message = (
                "Without the truth, a condition under which readers agree more looks more "
                "accurate, even if they agree on its artefacts: by 0.06 of AUC in simulation. And "
                "real differences came out at about half their size, which flatters the chance of "
                "being no worse. Before you choose a condition, verify subjects, and give them "
                f"with {option('truth')}."
            )
            notices.append(Notice("agreement-not-accuracy", message))
        return notices

    def coding_notes(self) -> list[str]:
        note = (
            f'Whatever the "{self.study.structure.condition}", a subject has the same true state. '
            "One way of reading is taken not to sway another."
        )
        return [*super().coding_notes(), note]
