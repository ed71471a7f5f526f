"""`Fit`: the one result of every model and method."""

import os
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from raterlens.common.arrays import Values
from raterlens.common.display import Shown
from raterlens.common.notices import InputError, require_choice
from raterlens.common.options import option
from raterlens.common.warning_codes import Gravity, codes_of
from raterlens.data.choices import Source
from raterlens.data.ratings import Ratings
from raterlens.data.record import ratings_per_subject, size_in_words
from raterlens.results.internals import FitRecord
from raterlens.results.scoring import new_batch, read_for, score

if TYPE_CHECKING:
    import xarray as xr


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Fit(FitRecord, Shown):
    """A fitted model. Make one with `raterlens.fit` or `raterlens.from_trace`. It can be pickled.

    Attributes:
        model, ratings, method, seed: what was fitted, and how.
        log_likelihood: at the estimate. None under nuts, as are `aic` and `bic`.
        log_likelihood_error: its Monte-Carlo standard error, where raters are random.
        ic_hq: IC(H(0),Q) of Ibrahim, Zhu and Tang (2008), with the penalty of `bic`.
        trace: under mcem, the draws, log-likelihood and answers by start and iteration.
        convergence: `max_rhat`, `min_ess` and `divergences`; each None unless the method is nuts.
            `divergences` is also None if the trace given to `from_trace` does not record them.
        warnings: what limits trust in the result, each with a `code` and a `message`.
        internals: for the package's own use. What it holds may change between releases.
    """

    @property
    def method(self) -> str:
        return self.internals.request.method

    @property
    def seed(self) -> int:
        return self.internals.request.seed

    def summary(self, quantity: str | None = None, *, ci_prob: float = 0.95) -> pd.DataFrame:
        """`estimate`, `sd`, `lower` and `upper` of a quantity or parameter, by the user's labels.

        Without a name, the headline quantities together. After a second stage, the estimate is the
        figure as one would count it, and `latent_` before a name gives the model's own. Otherwise,
        under nuts, it is the posterior mean, or the median of a ratio or in a
        `DiagnosticTestModel`. Intervals have equal tails. Where a fit has none, they are NaN.
        """
        if quantity is None:
            tables = {
                name: self.summary(name, ci_prob=ci_prob)
                for name in self.internals.bound.settings.headline
            }
            for name, table in tables.items():
                table.index = self.internals.quantities[name].flat_labels()
            return pd.concat(tables, names=["quantity", "label"])
        return self.internals.summary(quantity, ci_prob)

    def subjects(self, *, ci_prob: float = 0.95, verdict: bool = False) -> pd.DataFrame:
        """Each subject's (rows) probability of being in each class (columns).

        For a model without classes, each subject's effect, with a `ci_prob` interval. With
        `verdict`, the classes are those of the panel's verdict under an `AccuracyModel`.
        """
        return self.internals.subjects(ci_prob, verdict)

    def score(
        self,
        new: Ratings | Source,
        *,
        ci_prob: float = 0.95,
        verdict: bool = False,
        new_prevalence: bool = False,
        **options: Any,
    ) -> pd.DataFrame:
        """The table of `subjects` for new subjects of the same raters. Nothing is refitted.

        `new` is `Ratings`, or a file or DataFrame to read on this fit's scale with the `options`
        of `read_ratings`. Any truth in it is not used. With `new_prevalence`, the subjects have a
        prevalence of their own, and not the study's; that cannot be combined with `verdict`.
        """
        if new_prevalence and verdict:
            raise InputError(
                f"{option('verdict')} cannot be combined with {option('new_prevalence')}: the "
                "chance of a positive verdict is known only at the study's own prevalence. Leave "
                "out one of them."
            )
        if new_prevalence:
            return new_batch(self.internals, self._new(new, options), ci_prob).subjects
        return score(self.internals, self._new(new, options), ci_prob, verdict)

    def new_prevalence(
        self,
        new: Ratings | Source,
        *,
        ci_prob: float = 0.95,
        among: str = "population",
        **options: Any,
    ) -> pd.DataFrame:
        """The share in class 1 for new subjects, by their populations, as a posterior median.

        It is `among` the "population" that they are a sample of, or among those very "subjects".
        The interval includes the uncertainty about the raters' accuracy. `new` is as for `score`.
        """
        require_choice("among", among, ("population", "subjects"))
        batch = new_batch(self.internals, self._new(new, options), ci_prob)
        return batch.prevalence if among == "population" else batch.share

    def _new(self, new: Ratings | Source, options: Mapping[str, Any]) -> Ratings:
        if isinstance(new, Ratings) and options:
            raise InputError(f"{', '.join(options)} can be given only with a file or a DataFrame.")
        return new if isinstance(new, Ratings) else read_for(self.ratings, new, options)

    @property
    def modes(self) -> pd.DataFrame:
        """The distinct optima, best first: `log_density`, `starts`, and each one's answers.

        They are the likelihood's peaks under ml and nuts, and the posterior's under map.
        """
        table = pd.DataFrame(
            [mode[:2] for mode in self.internals.modes], columns=["log_density", "starts"]
        )
        if not self.internals.modes:
            return table
        return table.join(self.internals.bound.answer_table(self.internals.mode_values))

    @property
    def parameters(self) -> Values:
        """The first stage's optimum, or posterior mean, in the form that `model.simulate` takes."""
        optimum, draws = self.internals.estimates.optimum, self.internals.estimates.draws or {}
        if optimum is not None:
            return {name: value.copy() for name, value in optimum.items()}
        return {name: value.mean(axis=(0, 1)) for name, value in draws.items()}

    @property
    def n_parameters(self) -> int:
        return self.internals.bound.space.n_free

    @property
    def aic(self) -> float | None:
        return self._penalised(2)

    @property
    def bic(self) -> float | None:
        """The sample size in the penalty is the number of subjects with a rating."""
        return self._penalised(float(np.log(np.count_nonzero(ratings_per_subject(self.ratings)))))

    @cached_property
    def datatree(self) -> "xr.DataTree":
        """The fit as ArviZ takes it. An optimum is a posterior of one draw."""
        from raterlens.results.datatree import to_datatree

        return to_datatree(self.internals)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write one netCDF file, which `raterlens.load` and ArviZ open. It holds the ratings."""
        from raterlens.results import storage

        storage.save(self, path)

    def _parts(self) -> list[str | pd.DataFrame]:
        return [self.summary(), *self.internals.notes()]

    def _title(self) -> str:
        return f"{self.model!r} fitted by {self.method} to {size_in_words(self.ratings)}"

    def _penalised(self, per_parameter: float) -> float | None:
        if self.log_likelihood is None:
            return None
        return -2 * self.log_likelihood + per_parameter * self.n_parameters


def load(path: str | os.PathLike[str]) -> Fit:
    """Open a fit that `Fit.save` or `--save` wrote. Nothing is sampled, and no code is run."""
    from raterlens.results import storage

    return Fit(**vars(storage.read(path)))


def has_converged(fit: Fit) -> bool:
    return not {*codes_of(Gravity.NO_ANSWER)} & {notice.code for notice in fit.warnings}


def require_fit(fit: object) -> Fit:
    if not isinstance(fit, Fit):
        raise InputError(f"Expected a Fit but got {type(fit).__name__}. Use raterlens.fit first.")
    return fit
