"""Predictive checks: does the model give studies like the one in hand?"""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from raterlens.common.arrays import FloatArray, Values
from raterlens.common.display import notebook_html
from raterlens.common.notices import listing, require_count, require_probability
from raterlens.common.progress import progress_bar
from raterlens.data.ratings import Ratings, require_ratings
from raterlens.data.rearranging import with_codes
from raterlens.data.record import ratings_per_subject
from raterlens.diagnostics.checks.power_scaling import prior_sensitivity
from raterlens.diagnostics.checks.showing import plot_check, sentence_on, sentence_on_priors
from raterlens.diagnostics.checks.statistics import Arrangement, against_replicates
from raterlens.models.core.bound import BoundModel
from raterlens.models.core.model import Model, bind, require_model, with_priors
from raterlens.results.estimates import sample_shape
from raterlens.results.fit import Fit, require_fit

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_REPLICATES, _LEAST_REPLICATES = 1000, 100
_RATINGS_TO_DRAW = 2e7


@dataclass(frozen=True, eq=False, repr=False)
class Check:
    """One check: its `table`, a `sentence` on what that shows, and `plot()`."""

    name: str
    table: pd.DataFrame
    sentence: str
    _caption: str

    @property
    def flagged(self) -> pd.DataFrame:
        """The rows of the table that are out of line."""
        return self.table[self.table["flagged"]]

    def plot(self) -> "Figure":
        return plot_check(self.name, self.table, self._caption)

    def __repr__(self) -> str:
        table = self.table.to_string(float_format="{:.3f}".format, max_rows=40)
        return f"{self.sentence}\n\n{table}"

    def _repr_html_(self) -> str:
        return notebook_html(self.sentence, self.table)


class Checks(Mapping[str, Check]):
    """Checks by name. Those that the design does not allow are absent."""

    def __init__(self, title: str, checks: list[Check]) -> None:
        self._title, self._checks = title, {check.name: check for check in checks}

    def summary(self) -> pd.DataFrame:
        """For each check, how many values were `compared` and `flagged`, and its `sentence`."""
        rows = {n: (len(c.table), len(c.flagged), c.sentence) for n, c in self._checks.items()}
        table = pd.DataFrame.from_dict(rows, "index", columns=["compared", "flagged", "sentence"])
        return table.rename_axis("check")

    def __getitem__(self, name: str) -> Check:
        if name not in self._checks:
            raise KeyError(f"There is no check {name!r}. There are: {listing(list(self))}.")
        return self._checks[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._checks)

    def __len__(self) -> int:
        return len(self._checks)

    def __repr__(self) -> str:
        return "\n".join([self._title, *(f"  {n}: {c.sentence}" for n, c in self.items())])

    def _repr_html_(self) -> str:
        return notebook_html(self._title, *(f"{n}: {c.sentence}" for n, c in self.items()))


def check(
    fit: Fit,
    *,
    replicates: int | None = None,
    seed: int | None = None,
    ci_prob: float = 0.95,
    progress: bool = True,
) -> Checks:
    """Compare the ratings with studies simulated from a fit.

    Each replicate has new subjects, the same raters, and the same missing ratings. Its parameters
    are a posterior draw under nuts, and otherwise the estimate. The checks are `correlation`,
    `agreement`, `level_use`, `total_score`, `unanimous`, `raters`, `subjects`, `patterns` (of a few
    binary tests) and, under nuts, `priors`, which a fit from `from_trace` lacks.

    Args:
        replicates: by default 1,000, and as few as 100 for a very large study.
        seed: by default the fit's.
    """
    sample = require_fit(fit).internals.estimates.sample()
    rng = _generator(fit.seed if seed is None else seed)

    def parameters() -> Values:
        place = tuple(rng.integers(sample_shape(sample)))
        return {name: value[place] for name, value in sample.items()}

    kind = "Posterior predictive" if fit.method == "nuts" else "Simulation"
    title = f"{kind} checks of {fit.model!r}, by {fit.method}."
    checks = _run(
        fit.internals.bound, parameters, "model", title, replicates, rng, ci_prob, progress
    )
    if fit.method == "nuts" and fit.internals.extension is None:
        table = prior_sensitivity(fit)
        table["flagged"] = table["driven_by"] != "ratings"
        checks.append(Check("priors", table, sentence_on_priors(table), f"{fit.model!r}."))
    return Checks(title, checks)


def check_prior(
    model: Model,
    ratings: Ratings,
    *,
    priors: Mapping[str, Any] | None = None,
    replicates: int | None = None,
    seed: int = 0,
    ci_prob: float = 0.95,
    progress: bool = True,
) -> Checks:
    """Compare the ratings with studies of their design simulated from the priors alone.

    Wide bands are as they should be. A flag means that the priors all but rule the ratings out.
    """
    model = with_priors(require_model(model), priors)
    bound, title = bind(model, require_ratings(ratings)), f"Prior predictive checks of {model!r}."
    rng = _generator(seed)
    return Checks(
        title,
        _run(
            bound,
            bound.graph.prior_sampler(rng),
            "prior",
            title,
            replicates,
            rng,
            ci_prob,
            progress,
        ),
    )


def _generator(seed: int) -> np.random.Generator:
    """Random numbers that differ from those of `simulate`, even for the same seed."""
    require_count("seed", seed, 0)
    return np.random.default_rng([seed, 1])


def _run(
    bound: BoundModel,
    parameters: Callable[[], Values],
    source: str,
    title: str,
    replicates: int | None,
    rng: np.random.Generator,
    ci_prob: float,
    progress: bool,
) -> list[Check]:
    require_probability("ci_prob", ci_prob)
    if replicates is None:
        affordable = _RATINGS_TO_DRAW / len(bound.ratings)
        replicates = int(np.clip(affordable, _LEAST_REPLICATES, _MOST_REPLICATES))
    require_count("replicates", replicates, 40)
    statistics, rated = (
        Arrangement(bound.ratings).statistics(),
        ratings_per_subject(bound.ratings) > 0,
    )
    drawn: dict[str, list[np.ndarray]] = {name: [] for name in statistics}
    used, others = [], []
    with progress_bar("Simulating replicates", replicates, progress) as report:
        for done in range(replicates):
            values = parameters()
            levels = bound.simulate(values, rng).levels
            for name, statistic in statistics.items():
                drawn[name].append(statistic.compute(levels))
            if source == "model":
                used.append(values)
                others.append(bound.evaluate(values, levels)[0][rated])
            report(done + 1)

    tables = {
        name: against_replicates(
            s.compute(bound.observed), np.array(drawn[name]), s.index, s.grain, ci_prob
        )
        for name, s in statistics.items()
    }
    if used:
        index = pd.Index(bound.ratings.subjects, name="subject")[rated]
        tables["subjects"] = against_replicates(
            _log_likelihoods(bound, used)[:, rated],
            np.array(others),
            index,
            1.0,
            ci_prob,
            low_only=True,
        )
    for name in tables.keys() & {"raters", "subjects"}:
        tables[name] = tables[name].sort_values("p_value", kind="stable")

    caption = f"{title} Bands hold {100 * ci_prob:g}% of {replicates:,} replicates."
    checks, has_accuracy = [], len(bound.coords.get("class", ())) > 1
    for name, table in tables.items():
        note = statistics[name].note if name in statistics else ""
        sentence = f"{sentence_on(name, table, source, has_accuracy)} {note}".strip()
        checks.append(Check(name, table, sentence, caption))
    return checks


def _log_likelihoods(bound: BoundModel, sets: list[Values]) -> FloatArray:
    """Log-likelihoods by (set of parameters, subject), without the truth, which replicates lack."""
    if bound.uses_truth:
        bound = bound.rebind(with_codes(bound.ratings, truth=None), bound.refinement)
    stacked = {name: np.stack([values[name] for values in sets]) for name in sets[0]}
    return bound.by_pattern(stacked)[:, bound.patterns.pattern_of]
