"""One replicate of a study: simulate, fit each working model, and keep the figures."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from raterlens.common.interrupts import raise_if_interrupted
from raterlens.common.notices import error_message
from raterlens.data.ratings import Ratings
from raterlens.diagnostics.criteria import predictive_scores
from raterlens.inference.fitting import fit_quietly
from raterlens.models.core.model import Model
from raterlens.results.estimates import Request
from raterlens.results.fit import Fit
from raterlens.studies.scenario import Scenario

type Record = dict[str, Any]  # as JSON holds it


@dataclass(frozen=True)
class Recipe:
    """All that a replicate depends on, beside its number."""

    scenario: Scenario
    working: Mapping[str, Model]
    request: Request
    quantities: tuple[str, ...] | None
    ci_prob: float
    # Further figures of the ratings themselves, by name.
    extras: Callable[[Ratings], Mapping[str, float]] | None = None
    # Further criteria by which to choose among the fits, lower being better.
    criteria: Callable[[Fit], Mapping[str, float]] | None = None

    def seeds(self, number: int) -> list[int]:
        """The seed of the replicate's ratings, and that of its fits."""
        return np.random.SeedSequence([self.request.seed, number]).generate_state(2).tolist()

    def __call__(self, number: int) -> Record:
        data_seed, fit_seed = self.seeds(number)
        ratings, fits = self.scenario.simulate(data_seed), {}
        for name, model in self.working.items():
            try:
                fits[name] = self._figures(
                    fit_quietly(model, ratings, replace(self.request, seed=fit_seed))
                )
            except Exception as error:  # one odd study must not lose the others; it is shown
                raise_if_interrupted(error)
                fits[name] = {"error": error_message(error)}
        extras = dict(self.extras(ratings)) if self.extras else {}
        return {"replicate": number, "fits": fits, "extras": extras}

    def _figures(self, fit: Fit) -> Record:
        reported, rows = fit.internals.quantities, []
        for name in self.quantities or fit.internals.bound.settings.headline:
            if name in reported:
                table = fit.summary(name, ci_prob=self.ci_prob).to_numpy().tolist()
                labels = reported[name].flat_labels()
                rows += [[name, label, *row] for label, row in zip(labels, table, strict=True)]
        criteria = _criteria(fit) if len(self.working) > 1 else {}
        return {
            "estimates": rows,
            "criteria": criteria | dict(self.criteria(fit) if self.criteria else {}),
            "warnings": sorted({notice.code for notice in fit.warnings}),
        }


def _criteria(fit: Fit) -> dict[str, float]:
    """A fit's information criteria, as deviances, so that lower is better in all."""
    constant = -2 * fit.internals.bound.log_constants().sum()
    if fit.log_likelihood is None:
        scores, pattern_of = predictive_scores(fit), fit.internals.bound.patterns.pattern_of
        values = {name: -2 * getattr(scores, name)[pattern_of].sum() for name in ("loo", "waic")}
    else:
        values = {name: getattr(fit, name) for name in ("aic", "bic", "ic_hq")}
        values["log_likelihood"] = -2 * fit.log_likelihood
    return {name: float(value + constant) for name, value in values.items()}
