"""What a `Fit` is computed from. Diagnostics and the report work on this."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import cache, cached_property, reduce
from importlib.metadata import version
from operator import itemgetter
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import pandas as pd

from raterlens import __version__
from raterlens.common.arrays import FloatArray, Values
from raterlens.common.methods import uses_priors
from raterlens.common.notices import require_choice, require_probability
from raterlens.models.binding.bound import BoundModel
from raterlens.models.quantities.quantity import Quantity
from raterlens.results.estimates import Estimates, sample_shape, thinned
from raterlens.results.extension import NOTE, added_draws, added_quantity
from raterlens.results.request import Request

if TYPE_CHECKING:
    import xarray as xr


class Optimum(NamedTuple):
    log_density: float
    starts: int  # how many led here
    parameters: Values


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Internals:
    request: Request
    versions: Mapping[str, str]  # of the packages that made the fit
    bound: BoundModel
    estimates: Estimates
    modes: tuple[Optimum, ...] = ()
    statistics: dict[str, np.ndarray] = field(default_factory=dict)  # the sampler's, by draw
    extension: "xr.Dataset | None" = None  # if it came by `from_trace`, the user's own variables

    @property
    def mode_values(self) -> Values:
        """The parameters at every mode, along a leading axis."""
        names = self.bound.dims if self.modes else ()
        return {name: np.stack([mode.parameters[name] for mode in self.modes]) for name in names}

    def notes(self) -> list[str]:
        """Sentences on what the fit takes as given."""
        with_prior = uses_priors(self.request.method)
        notes = self.bound.coding_notes() + (self.bound.prior_notes() if with_prior else [])
        return notes if self.extension is None else [*notes, NOTE]

    def available(self) -> dict[str, Quantity]:
        """The reported quantities, and the parameters."""
        bound = self.bound
        available = dict(bound.quantities)
        for parameter, dims in bound.dims.items():
            labels = bound.study.labels(*dims)
            support = bound.space.support(parameter)
            individual = "rater" in dims and bound.space.n_effects > 0
            quantity = Quantity(labels, itemgetter(parameter), support, individual=individual)
            available.setdefault(parameter, quantity)
        return available

    def summary(self, name: str, ci_prob: float) -> pd.DataFrame:
        """Of a reported quantity, a parameter, or a variable that the user added."""
        available = self.available()
        require_choice("quantity", name, [*available, *map(str, self.extension or ())])
        if name in available or self.extension is None:
            return self.summarise(available[name], ci_prob, name)
        added = replace(self, estimates=Estimates(draws=added_draws(self.extension)))
        return added.summarise(added_quantity(self.extension, name), ci_prob, name)

    def summarise(self, quantity: Quantity, ci_prob: float, name: str = "") -> pd.DataFrame:
        require_probability("ci_prob", ci_prob)
        columns = self.estimates.summarise(quantity, ci_prob, self.request.percentiles)
        return pd.DataFrame(columns, quantity.index(name))

    def subjects(self, ci_prob: float, verdict: bool = False) -> pd.DataFrame:
        bound = self.bound
        if "class" not in bound.coords and not verdict:
            return self.summarise(bound.quantities["subject_effect"], ci_prob)
        by_pattern = self._verdict_probabilities if verdict else self._class_probabilities
        return pd.DataFrame(
            by_pattern[bound.patterns.pattern_of],
            pd.Index(bound.ratings.subjects, name="subject"),
            pd.Index(bound.coords["class"], name="class"),
        )

    def log_likelihoods(self, most: int | None = None) -> FloatArray:
        """By (chain, draw, pattern), at about `most` posterior draws, or at the optimum."""
        estimates = self.estimates
        if estimates.optimum is not None:
            return self.bound.by_pattern(estimates.optimum)[None, None]
        kept = self._kept_log_likelihoods
        most = most if most and most < estimates.sample_size else None
        if None in kept:
            return thinned(kept[None], most)
        if most not in kept:
            kept[most] = log_likelihoods(self.bound, estimates.sample(most))
        return kept[most]

    @cached_property
    def _kept_log_likelihoods(self) -> dict[int | None, FloatArray]:
        """By the number of draws asked for; None stands for all."""
        return {}

    @cached_property
    def _class_probabilities(self) -> FloatArray:
        return self._averaged(self.bound.class_chances(verdict=False))

    @cached_property
    def _verdict_probabilities(self) -> FloatArray:
        return self._averaged(self.bound.class_chances(verdict=True))

    def _averaged(self, chances: Callable[[Values], FloatArray]) -> FloatArray:
        """By (pattern, class), over the draws."""
        total = reduce(
            np.add, map(chances, self.estimates.parameter_sets(self.bound.scoring_draws))
        )
        return total / total.sum(axis=1, keepdims=True)


def log_likelihoods(bound: BoundModel, sample: Values) -> FloatArray:
    """By (chain, draw, pattern)."""
    chains = range(sample_shape(sample)[0])
    return np.stack([bound.by_pattern({k: v[i] for k, v in sample.items()}) for i in chains])


@cache
def package_versions() -> Mapping[str, str]:
    packages = ("pymc", "nutpie", "arviz", "numpy", "scipy")
    return {"raterlens": __version__} | {name: version(name) for name in packages}
