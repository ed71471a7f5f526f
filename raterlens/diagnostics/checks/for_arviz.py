"""`with_predictive`: a fit with the groups that ArviZ's own predictive and prior checks need."""

from collections.abc import Iterable
from math import prod

import numpy as np
import xarray as xr

from raterlens.common.arrays import Values
from raterlens.common.notices import require_count
from raterlens.data.record import RatingsRecord, own_level_labels, ratings_per_subject
from raterlens.data.table import key_of
from raterlens.models.core.graph import OBSERVED
from raterlens.results.datatree import SAMPLE, prior_group
from raterlens.results.estimates import each_draw, sample_shape
from raterlens.results.fit import Fit, require_fit

TOTAL = "total"
_MOST_NUMBERS, _LEAST_DRAWS = 5e7, 100


def with_predictive(fit: Fit, *, prior_draws: int = 500, seed: int | None = None) -> xr.DataTree:
    """`fit.datatree` with the groups `prior`, `prior_predictive` and `posterior_predictive`.

    Each replicate has new subjects and the same raters, as in `check`. `ratings` holds the levels'
    own numbers; or, for words and measurements, positions from 0 among its attribute `levels`.

    It has an entry for each rating, with the coordinates `rater` and `of_subject`. LOO leaves out
    whole subjects, so give its plots `var_names="total"`, the sum of each subject's ratings.

    Subjects who add nothing to the likelihood are left out, and a very large study keeps only some
    draws. A fit from `from_trace` has no prior groups, since its whole prior is not known.
    """
    own, groups = require_fit(fit).internals, fit.datatree.to_dict()
    bound, seed = own.bound, fit.seed if seed is None else seed
    require_count("prior_draws", prior_draws, 10)
    require_count("seed", seed, 0)
    rng, most = np.random.default_rng([seed, 2]), _MOST_NUMBERS / len(bound.ratings)
    sample = own.estimates.sample()
    step = -(-prod(sample_shape(sample)) // int(max(most, _LEAST_DRAWS)))
    groups = {
        k: v.isel(draw=slice(None, None, step), missing_dims="ignore") for k, v in groups.items()
    }
    sample = {name: value[:, ::step] for name, value in sample.items()}
    layout = _Layout(bound.ratings, bound.informative)

    def replicates(sets: Iterable[Values], chains: int) -> xr.Dataset:
        levels = np.array([bound.simulate(values, rng).levels for values in sets], np.int16)
        return layout.dataset(levels.reshape(chains, -1, len(bound.ratings)), SAMPLE)

    if fit.method == "nuts":
        predicted = replicates(each_draw(sample), sample_shape(sample)[0])
        predicted = predicted.assign_coords({k: groups["/posterior"][k] for k in SAMPLE})
    else:
        predicted = replicates(
            [*each_draw(sample)][:prior_draws] * -(-prior_draws // prod(sample_shape(sample))), 1
        )
    groups |= {"/posterior_predictive": predicted, "/observed_data": layout.dataset(bound.observed)}
    pointwise = groups["/log_likelihood"].isel(subject=bound.informative)
    groups["/log_likelihood"] = pointwise.rename({OBSERVED: TOTAL})
    if (
        "/log_prior" in groups
    ):  # as `prior_sensitivity` has it, so that even a flat prior has a slope
        in_logits = bound.graph.log_priors(sample, in_logits=True)
        groups["/log_prior"] = groups["/log_prior"].assign(
            {k: (SAMPLE, v) for k, v in in_logits.items()}
        )
    if own.extension is None:
        draw = bound.graph.prior_sampler(rng)
        sets = [draw() for _ in range(int(min(prior_draws, max(most, _LEAST_DRAWS))))]
        prior = {name: np.array([[values[name] for values in sets]]) for name in sets[0]}
        prior = prior if bound.priors_order_classes else bound.relabel(prior)
        groups |= {"/prior": prior_group(own, prior), "/prior_predictive": replicates(sets, 1)}
    return xr.DataTree.from_dict(groups)


class _Layout:
    """How levels, in the order of `Codes.by_subject`, become labelled arrays."""

    def __init__(self, ratings: RatingsRecord, kept: np.ndarray) -> None:
        codes = ratings.codes
        self.ratings, self.kept = ratings, kept
        self.subject, self.rater = map(codes.by_subject, (codes.subject, codes.rater))
        labels = own_level_labels(ratings)
        on_scale = np.not_equal(labels, None)  # type: ignore[call-overload]
        keys = [*map(key_of, labels[on_scale])]
        self.values = on_scale.cumsum(axis=1) - 1
        if all(isinstance(key, float) for key in keys) and not codes.markers:
            self.values = self.values.astype(
                int if all(k % 1 == 0 for k in map(float, keys)) else float
            )
            self.values[on_scale] = keys

    def dataset(self, levels: np.ndarray, leading: tuple[str, ...] = ()) -> xr.Dataset:
        values, attrs = self.values[self.rater, levels], {"levels": list(self.ratings.levels)}
        subjects, raters = np.array(self.ratings.subjects), np.array(self.ratings.raters)
        coords = {"subject": subjects[self.kept]}
        coords |= {name: np.arange(size) for name, size in zip(leading, levels.shape, strict=False)}
        ends = ratings_per_subject(self.ratings)[self.kept].cumsum()
        running = np.insert(values.cumsum(axis=-1), 0, 0, axis=-1)[..., np.append(0, ends)]
        return xr.Dataset(
            {
                OBSERVED: ((*leading, "rating"), values, attrs),
                TOTAL: ((*leading, "subject"), np.diff(running)),
            },
            coords
            | {
                "rating": np.arange(len(self.rater)),
                "rater": ("rating", raters[self.rater]),
                "of_subject": ("rating", subjects[self.subject]),
            },
        )
