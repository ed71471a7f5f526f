"""What a `Fit` is computed from. Diagnostics and the report work on this."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import cache, cached_property, reduce
from importlib.metadata import version
from math import prod
from operator import itemgetter
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.special import ndtri

from raterlens import __version__
from raterlens.common.arrays import FloatArray, Values
from raterlens.common.notices import InputError, Notice, require_choice, require_probability
from raterlens.common.options import uses_priors
from raterlens.correction.stage import Stage, sets_wanted
from raterlens.data.ratings import Ratings
from raterlens.models.core.bound import BoundModel
from raterlens.models.core.model import Model
from raterlens.models.core.quantity import Quantity
from raterlens.results.correction import (
    Correction,
    first_stage_sets,
    latent_quantities,
    second_stage_note,
)
from raterlens.results.estimates import CountedEstimates, Estimates, Request, sample_shape, thinned
from raterlens.results.widening import Widening, spanning

if TYPE_CHECKING:
    import xarray as xr


SAVED_CI_PROB = 0.95
_MOST_PAIRED = 50  # raters
_MOST_LISTED = 1_000_000  # values of one quantity
_OF_RATERS = ("auc", "sensitivity", "specificity", "rater_accuracy")
_COLUMNS = ["estimate", "sd", "lower", "upper"]
_EXTENDED = (
    "The draws are from a version of this model that was extended or sampled in PyMC. raterlens "
    "has the draws, but not what was added."
)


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
    correction: Correction | None = None  # the second stage, if there was one
    # Where the ratings contradict some of the user's priors, the `estimates` and the `reported`
    # estimates of a fit without those.
    without_priors: tuple[Estimates, Estimates] | None = None
    widened: bool = True  # False in an early fit, which keeps the intervals that it had
    # Of a fit that was loaded, what it reported when it was saved: by quantity, the table of 95%
    # intervals, and under "subjects" their chances.
    saved: Mapping[str, FloatArray] = field(default_factory=dict)

    def __getstate__(self) -> dict[str, Any]:
        """Quantities are closures, which cannot be pickled, and so are made again."""
        return {k: v for k, v in vars(self).items() if k not in ("quantities", "counted")}

    @cached_property
    def quantities(self) -> dict[str, Quantity]:
        """The quantities that the fit reports, with the model's own beside any that are counted."""
        own = self.bound.quantities
        counted = {name: quantity for name, quantity in self.counted.items() if name in own}
        return own | counted | latent_quantities(own, counted)

    @cached_property
    def counted(self) -> dict[str, Quantity]:
        """The quantities that are functions of the second stage's estimates, if there are any."""
        if not (self.correction and self.bound.counting):
            return {}
        counted, tallies = self.bound.counting.quantities, self.bound.counting.tallies
        held = self.correction.estimates.optimum or self.correction.estimates.draws or {}
        # A fit of an earlier format holds a few more figures, each under its own name.
        more = {
            name: replace(quantity, compute=itemgetter(name))
            for name, quantity in (self._parameters() | self.bound.quantities).items()
            if name in held and name not in tallies
        }
        return more | dict(counted)

    @property
    def reported(self) -> Estimates:
        """The estimates of which the figures against the truth are functions."""
        return self.correction.estimates if self.correction else self.estimates

    @property
    def is_counted(self) -> bool:
        """Whether the figures are a second stage's counts."""
        return isinstance(self.reported, CountedEstimates)

    @property
    def has_posterior(self) -> bool:
        """Whether the `reported` estimates have draws, from which to take the chance of a claim."""
        return self.request.method == "nuts" or self.is_counted

    @property
    def mode_values(self) -> Values:
        """The parameters at every mode, along a leading axis."""
        names = self.bound.dims if self.modes else ()
        return {name: np.stack([mode.parameters[name] for mode in self.modes]) for name in names}

    def notes(self) -> list[str]:
        """Sentences on what the fit takes as given."""
        with_prior = uses_priors(self.request.method)
        notes = self.bound.notes() + (self.bound.prior_notes() if with_prior else [])
        if self.bound.settings.has_second_stage:
            notes.append(second_stage_note(self.bound, self.correction))
        return notes if self.extension is None else [*notes, _EXTENDED]

    def listed(self) -> list[str]:
        """The quantities that JSON and exports give: not the subjects' own, nor very long lists."""
        return [
            name
            for name, quantity in self.quantities.items()
            if quantity.listed
            and "subject" not in quantity.labels
            and not (quantity.pairwise and len(self.bound.ratings.raters) > _MOST_PAIRED)
            and (quantity.pairwise or prod(map(len, quantity.labels.values())) <= _MOST_LISTED)
        ]

    def available(self) -> dict[str, Quantity]:
        """The reported quantities, and the parameters."""
        own = self.bound.quantities
        more = self._parameters() | self.counted
        more |= latent_quantities(own, own) if self.bound.settings.has_second_stage else {}
        return self.quantities | {k: v for k, v in more.items() if k not in self.quantities}

    def _parameters(self) -> dict[str, Quantity]:
        bound, parameters = self.bound, {}
        for name, dims in bound.dims.items():
            labels, support = bound.study.labels(*dims), bound.space.support(name)
            individual = "rater" in dims and bound.space.n_effects > 0
            parameters[name] = Quantity(labels, itemgetter(name), support, individual=individual)
        return parameters

    def summary(self, name: str, ci_prob: float) -> pd.DataFrame:
        """The estimate and interval of a quantity, a parameter, or a variable of the user's."""
        if (name, ci_prob) not in self._summaries:
            self._summaries[name, ci_prob] = self._summary(name, ci_prob)
        return self._summaries[name, ci_prob].copy()

    def _summary(self, name: str, ci_prob: float) -> pd.DataFrame:
        available = self.available()
        require_choice("quantity", name, [*available, *map(str, self.extension or ())])
        if name in self.saved and ci_prob == SAVED_CI_PROB:
            return pd.DataFrame(self.saved[name], available[name].index(name), _COLUMNS)
        if name in available or self.extension is None:
            estimates = self.reported if name in self.counted else self.estimates
            table = self.summarise(available[name], ci_prob, name, estimates)
            return self._reaching_textbook(table, name, ci_prob)
        added = Estimates(draws=added_draws(self.extension))
        return self.summarise(added_quantity(self.extension, name), ci_prob, name, added)

    def _reaching_textbook(self, table: pd.DataFrame, name: str, ci_prob: float) -> pd.DataFrame:
        """With nobody verified, the raters may be as good as the textbook model says, at best."""
        if not (self.widened and self.is_counted and name in _OF_RATERS and name in self.counted):
            return table
        study = self.bound.study
        # A few verified subjects cannot tell a marker that is all but perfect from a very good one.
        few = self.bound.ratings.codes.written is not None and study.has_few_verified
        if ((study.verified >= 0).any() and not few) or self.bound.settings.has_stated_priors:
            return table
        assert self.bound.counting
        latent, at_best = self.bound.quantities[name], self.bound.counting.at_best
        best = replace(latent, compute=lambda values: latent.compute(at_best(values)))
        own = self.summarise(best, ci_prob, name, self.estimates)
        return table.assign(upper=np.fmax(table["upper"], own["upper"]))

    def summarise(
        self, quantity: Quantity, ci_prob: float, name: str = "", of: Estimates | None = None
    ) -> pd.DataFrame:
        """The quantity is a function of the `reported` estimates, unless others are given."""
        require_probability("ci_prob", ci_prob)
        of = of or self.reported
        columns = of.summarise(quantity, ci_prob, self.request.percentiles)
        columns = self._widening.apply(quantity, columns, of) if self.widened else columns
        if self.widened and of is self.estimates and of.optimum and len(self.modes) > 1:
            columns = self._over_rival_peaks(quantity, columns, ci_prob)
        if self.without_priors and (of is self.estimates or of is self.reported):
            other = self.without_priors[of is not self.estimates]
            columns = spanning(
                columns, other.summarise(quantity, ci_prob, self.request.percentiles)
            )
        return pd.DataFrame(columns, quantity.index(name))

    def _over_rival_peaks(self, quantity: Quantity, columns: Values, ci_prob: float) -> Values:
        """Stretch the interval to each peak that a likelihood ratio test would not reject."""
        least = self.modes[0].log_density - ndtri((1 + ci_prob) / 2) ** 2 / 2
        near = [mode.log_density > least for mode in self.modes]
        if sum(near) == 1 or quantity.individual:
            return columns
        values = quantity.compute({name: value[near] for name, value in self.mode_values.items()})
        values = values.reshape(sum(near), -1)
        return columns | {
            "lower": np.minimum(columns["lower"], values.min(axis=0)),
            "upper": np.maximum(columns["upper"], values.max(axis=0)),
        }

    def subjects(self, ci_prob: float, verdict: bool = False) -> pd.DataFrame:
        bound = self.bound
        if "class" not in bound.coords and not verdict:
            return self.summary("subject_effect", ci_prob)
        if verdict:
            chances = self._verdict_probabilities[bound.patterns.pattern_of]
        elif self.correction:
            chances = self.correction.chances
        elif "subjects" in self.saved:
            chances = self.saved["subjects"]
        else:
            chances = self._class_probabilities[bound.patterns.pattern_of]
        return pd.DataFrame(
            chances,
            pd.Index(bound.ratings.subjects, name="subject"),
            pd.Index(bound.coords["class"], name="class"),
        )

    def stage(self, joined: BoundModel | None = None) -> Stage:
        """The second stage as it was run; or on the study `joined` by new subjects."""
        most = self.correction.sets if self.correction else 0
        sets = first_stage_sets(
            self.bound, self.estimates, most or sets_wanted(self.bound), self.request.seed
        )
        return Stage(joined or self.bound, sets, self.bound.study)

    def log_likelihoods(self, most: int | None = None) -> FloatArray:
        """Log-likelihoods by (chain, draw, pattern), at about `most` draws or at the optimum."""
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
    def _widening(self) -> Widening:
        return Widening(self.bound, self.estimates, self.request)

    @cached_property
    def _summaries(self) -> dict[tuple[str, float], pd.DataFrame]:
        return {}

    @cached_property
    def _kept_log_likelihoods(self) -> dict[int | None, FloatArray]:
        """Log-likelihoods already computed, keyed by their number of draws; None stands for all."""
        return {}

    @cached_property
    def _class_probabilities(self) -> FloatArray:
        return self._averaged(self.bound.class_chances(verdict=False))

    @cached_property
    def _verdict_probabilities(self) -> FloatArray:
        return self._averaged(self.bound.class_chances(verdict=True))

    def _averaged(self, chances: Callable[[Values], FloatArray]) -> FloatArray:
        """The mean of the `chances` over the draws, by (pattern, class)."""
        total = reduce(
            np.add, map(chances, self.estimates.parameter_sets(self.bound.scoring_draws))
        )
        return total / total.sum(axis=1, keepdims=True)


def log_likelihoods(bound: BoundModel, sample: Values) -> FloatArray:
    """The log-likelihoods of a sample, by (chain, draw, pattern)."""
    chains = range(sample_shape(sample)[0])
    return np.stack([bound.by_pattern({k: v[i] for k, v in sample.items()}) for i in chains])


@cache
def package_versions() -> Mapping[str, str]:
    packages = ("pymc", "nutpie", "arviz", "numpy", "scipy")
    return {"raterlens": __version__} | {name: version(name) for name in packages}


def added_draws(extension: "xr.Dataset") -> dict[str, FloatArray]:
    """The draws of the user's own variables, by (chain, draw, ...)."""
    return {str(name): np.asarray(variable, dtype=float) for name, variable in extension.items()}


def added_quantity(extension: "xr.Dataset", name: str) -> Quantity:
    """An added variable, as a quantity of `added_draws`."""
    labels = {str(dim): [*map(str, extension[dim].to_numpy())] for dim in extension[name].dims[2:]}
    return Quantity(labels, lambda values: values[name], "real")


def refuse_if_extended(extension: "xr.Dataset | None", what: str, instead: str) -> None:
    if extension is not None:
        raise InputError(
            f"{what} needs the extended model itself, and a fit from from_trace has only its "
            f"draws. {instead}"
        )


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class FitRecord:
    """All that a `Fit` holds, and so all that is saved. `Fit` describes each field."""

    model: Model
    ratings: Ratings
    log_likelihood: float | None
    log_likelihood_error: float | None
    ic_hq: float | None
    trace: pd.DataFrame | None
    convergence: Mapping[str, Any]
    warnings: tuple[Notice, ...]
    internals: Internals
