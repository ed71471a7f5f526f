"""Results for people: a short table and plain sentences."""

import math
import re
from typing import TYPE_CHECKING, Any

from raterlens.cli.terminal import columns, wrap
from raterlens.data.notices import counted
from raterlens.data.ratings import Ratings

if TYPE_CHECKING:
    from raterlens.inference.result import Fit

_MOST_ROWS = 50

_METHODS = {
    "nuts": "posterior means by NUTS",
    "map": "the posterior mode",
    "ml": "maximum likelihood",
}
_ASSUMPTIONS = {
    "independent": "raters err independently of one another. If some subjects mislead them all, "
    "these AUCs are too high and the intervals too narrow",
    "gaussian": "raters share their errors through a normal effect of each subject",
    "finite-mixture": "some subjects are plain to every rater, and that errors on the rest are "
    "independent",
    "combined": "some subjects are plain to every rater, and that errors on the rest are shared "
    "through a normal effect",
}


def of_ratings(ratings: Ratings) -> str:
    counts, sizes = ratings.level_counts(), ratings._ratings_per_subject()
    rows = [["Rater", *ratings.levels, "Total"]]
    rows += [[str(rater), *map(str, row), str(row.sum())] for rater, row in counts.iterrows()]
    each = sizes.min() if sizes.min() == sizes.max() else f"{sizes.min()} to {sizes.max()}"
    repeats = ratings._count_repeats()
    missing = len(ratings.subjects) * len(ratings.raters) - (len(ratings) - repeats)
    design = (
        f"Ratings of each subject: {each}. Pairs of subject and rater without a rating: "
        f"{missing:,}. Repeated readings: {repeats:,}."
    )
    table = _table(rows, right=True)
    return "\n\n".join([_introduce(ratings), wrap(design), f"Use of each level:\n{table}"])


def of_roc_fit(fit: "Fit", ci_prob: float) -> str:
    form = fit.model._options()
    prevalence = fit.summary("prevalence", ci_prob=ci_prob).iloc[1]
    intervals = (
        "There are no intervals."
        if math.isnan(prevalence["sd"])
        else f"In brackets, {100 * ci_prob:g}% {_interval_kind(fit)} intervals."
    )
    heading = (
        f"ROC model with {form['raters']} raters and {form['dependence']} dependence; "
        f"{_METHODS[fit.method]}. {intervals}"
    )
    assumption = (
        f"The answer assumes that {_ASSUMPTIONS[form['dependence']]}. Another --dependence can "
        "change it by more than any interval shows."
    )
    trust = [_fit_quality(fit), *(_first_sentence(n.message) for n in fit.warnings), assumption]
    return "\n\n".join(
        [
            _introduce(fit.ratings),
            wrap(heading),
            _accuracy_table(fit, ci_prob, shared=form["raters"] == "common"),
            wrap(f"Prevalence of the class with the higher ratings: {_with_interval(prevalence)}"),
            "\n".join(["How far to trust this:", *(wrap(point, "  - ") for point in trust)]),
        ]
    )


def _introduce(ratings: Ratings) -> str:
    return wrap("\n".join([" ".join(ratings._origin), f"{ratings._size()}."]))


def _accuracy_table(fit: "Fit", ci_prob: float, shared: bool) -> str:
    titles = {"auc": "AUC"}
    if len(fit.ratings.levels) == 2:
        titles |= {"sensitivity": "Sensitivity", "specificity": "Specificity"}
    tables = [fit.summary(name, ci_prob=ci_prob) for name in titles]
    rows = [["Rater", *titles.values()]]
    for j, rater in enumerate(["all"] if shared else fit.ratings.raters):
        rows.append([rater, *(_with_interval(table.iloc[j]) for table in tables)])
    return _table(rows)


def _table(rows: list[list[str]], right: bool = False) -> str:
    """A header and the raters' rows, of which a long list is cut short."""
    hidden = len(rows) - 1 - _MOST_ROWS
    more = f"\n  ... and {counted(hidden, 'more rater')}" if hidden > 0 else ""
    return columns(rows[: _MOST_ROWS + 1], right) + more


def _with_interval(row: Any) -> str:
    interval = "" if math.isnan(row["sd"]) else f" ({row['lower']:.3f} to {row['upper']:.3f})"
    return f"{row['estimate']:.3f}{interval}"


def _interval_kind(fit: "Fit") -> str:
    if fit.method == "nuts":
        return "credible"
    return "delta-method" if fit._knowledge.draws is None else "bootstrap"


def _fit_quality(fit: "Fit") -> str:
    if fit.method == "nuts":
        figures = fit.convergence
        return (
            f"Sampling: largest R-hat {figures['max_rhat']:.3f}, at least "
            f"{figures['min_ess']:,.0f} effective draws, "
            f"{counted(figures['divergences'], 'divergence')}; seed {fit.seed}."
        )
    starts = fit.modes["starts"]
    return (
        f"Log-likelihood {fit.log_likelihood:.2f} with {fit.n_parameters} parameters; AIC "
        f"{fit.aic:.1f}, BIC {fit.bic:.1f}. {starts.iloc[0]} of {starts.sum()} starts reached this "
        f"solution; seed {fit.seed}."
    )


def _first_sentence(message: str) -> str:
    """Enough of a warning to travel with the table when standard output is saved alone."""
    return "Warning: " + re.split(r"(?<=\.)\s(?=[A-Z0-9])", message, maxsplit=1)[0]
