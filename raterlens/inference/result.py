"""`Fit`: the one result of every model and method."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property, reduce
from operator import itemgetter
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from raterlens.data.arrays import FloatArray, Values
from raterlens.data.notices import Notice, require_choice, require_probability
from raterlens.data.ratings import Ratings
from raterlens.inference.uncertainty import Knowledge
from raterlens.models.bound import BoundModel
from raterlens.models.model import Model
from raterlens.models.quantities import Quantity

if TYPE_CHECKING:
    import xarray as xr


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Fit:
    """A fitted model. Make one with `raterlens.fit`.

    Attributes:
        model, ratings, method, seed: what was fitted, and how.
        log_likelihood: at the estimate. None under nuts, as are `aic` and `bic`.
        log_likelihood_error: its Monte-Carlo standard error, where raters are random.
        ic_hq: IC(H(0),Q) of Ibrahim, Zhu and Tang (2008), with the penalty of `bic`.
        trace: under mcem, the draws, log-likelihood and answers by start and iteration.
        convergence: `max_rhat`, `min_ess` and `divergences`; each None unless the method is nuts.
        warnings: what limits trust in the result, each with a `code` and a `message`.
    """

    model: Model
    ratings: Ratings
    method: str
    seed: int
    log_likelihood: float | None
    log_likelihood_error: float | None
    ic_hq: float | None
    trace: pd.DataFrame | None
    convergence: Mapping[str, Any]
    warnings: tuple[Notice, ...]
    _bound: BoundModel
    _knowledge: Knowledge
    _modes: tuple[tuple[float, int, Values], ...]  # log density, starts, parameters
    _statistics: dict[str, np.ndarray]

    def summary(self, quantity: str | None = None, *, ci_prob: float = 0.95) -> pd.DataFrame:
        """`estimate`, `sd`, `lower` and `upper` of a quantity or parameter, by the user's labels.

        Without a name, the headline quantities together. Under nuts the estimate is the posterior
        mean and the interval has equal tails. Where a fit has no interval, it is NaN.
        """
        if quantity is None:
            tables = {name: self.summary(name, ci_prob=ci_prob) for name in self._bound.headline}
            for table in tables.values():
                if table.index.name == "quantity":
                    table.index = pd.Index([""])
            return pd.concat(tables, names=["quantity", "label"])
        available = self._available()
        require_choice("quantity", quantity, list(available))
        return self._summarise(available[quantity], ci_prob, quantity)

    def subjects(self, *, ci_prob: float = 0.95) -> pd.DataFrame:
        """Each subject's (rows) probability of being in each class (columns).

        For a model without classes, each subject's effect, with a `ci_prob` interval.
        """
        if "class" not in self._bound.coords:
            return self.summary("subject_effect", ci_prob=ci_prob)
        return pd.DataFrame(
            self._class_probabilities[self._bound.patterns.pattern_of],
            pd.Index(self.ratings.subjects, name="subject"),
            pd.Index(self._bound.coords["class"], name="class"),
        )

    @property
    def modes(self) -> pd.DataFrame:
        """The distinct optima, best first: `log_density`, `starts`, and each one's answers.

        They are the likelihood's peaks under ml and nuts, and the posterior's under map.
        """
        table = pd.DataFrame([mode[:2] for mode in self._modes], columns=["log_density", "starts"])
        if not self._modes:
            return table
        stacked = {
            name: np.stack([mode[2][name] for mode in self._modes]) for name in self._bound.dims
        }
        return table.join(self._bound.answer_table(stacked))

    @property
    def parameters(self) -> Values:
        """The optimum, or the posterior mean, in the form that `model.simulate` takes."""
        optimum, draws = self._knowledge.optimum, self._knowledge.draws or {}
        if optimum is not None:
            return {name: value.copy() for name, value in optimum.items()}
        return {name: value.mean(axis=(0, 1)) for name, value in draws.items()}

    @property
    def n_parameters(self) -> int:
        return self._bound.space.n_parameters

    @property
    def aic(self) -> float | None:
        return self._penalised(2)

    @property
    def bic(self) -> float | None:
        """The sample size in the penalty is the number of subjects with a rating."""
        return self._penalised(float(np.log(np.count_nonzero(self.ratings._ratings_per_subject()))))

    @cached_property
    def datatree(self) -> "xr.DataTree":
        """The fit as ArviZ takes it. An optimum is a posterior of one draw."""
        from raterlens.inference.datatree import to_datatree

        return to_datatree(self._bound, self._knowledge, self._statistics, self.method)

    def __repr__(self) -> str:
        lines = [f"{self.model!r} fitted by {self.method} to {self.ratings._size()}", ""]
        lines.append(self.summary().to_string(float_format="{:.3f}".format, max_rows=40))
        lines += self._bound.coding_notes()
        return "\n".join(lines + [f"\nWarning: {notice.message}" for notice in self.warnings])

    def _penalised(self, per_parameter: float) -> float | None:
        if self.log_likelihood is None:
            return None
        return -2 * self.log_likelihood + per_parameter * self.n_parameters

    def _available(self) -> dict[str, Quantity]:
        bound = self._bound
        available = dict(bound.quantities)
        for parameter, dims in bound.dims.items():
            labels = bound.labels(*dims)
            support = bound.space.support(parameter)
            individual = "rater" in dims and bound.space.n_effects > 0
            quantity = Quantity(labels, itemgetter(parameter), support, individual=individual)
            available.setdefault(parameter, quantity)
        return available

    def _summarise(self, quantity: Quantity, ci_prob: float, name: str = "") -> pd.DataFrame:
        require_probability("ci_prob", ci_prob)
        return pd.DataFrame(self._knowledge.summarise(quantity, ci_prob), quantity.index(name))

    @cached_property
    def _class_probabilities(self) -> FloatArray:
        each = (
            self._bound.evaluate(values)[1][..., 0] for values in self._knowledge.parameter_sets()
        )
        total = reduce(np.add, each)
        total = total.reshape(len(total), len(self._bound.coords["class"]), -1).sum(axis=-1)
        return total / total.sum(axis=1, keepdims=True)
