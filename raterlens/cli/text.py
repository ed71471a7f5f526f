"""Results for people: a short table and plain sentences."""

import math
import re
from typing import TYPE_CHECKING, Any

import pandas as pd

from raterlens.cli.terminal import columns, wrap
from raterlens.data.notices import counted
from raterlens.data.ratings import Ratings
from raterlens.diagnostics.classical import classical_agreement

if TYPE_CHECKING:
    from raterlens.inference.result import Fit

_MOST_ROWS = 50

_METHODS = {
    "nuts": "posterior means by NUTS",
    "map": "the posterior mode",
    "ml": "maximum likelihood",
    "mcem": "maximum likelihood by EM",
}
_CLASSICAL = {
    "percent_agreement": "Proportion of pairs that agree",
    "cohen_kappa": "Cohen's kappa, mean of pairs",
    "cohen_kappa_linear": "  with linear weights",
    "cohen_kappa_quadratic": "  with quadratic weights",
    "fleiss_kappa": "Fleiss' kappa",
    "krippendorff_alpha": "Krippendorff's alpha",
    "krippendorff_alpha_ordinal": "  ordinal",
    "krippendorff_alpha_interval": "  interval",
    "gwet_ac1": "Gwet's AC1",
    "icc": "ICC(2,1)",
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
    table = rater_table(rows, right=True)
    parts = [introduce(ratings), wrap(design), f"Use of each level:\n{table}", classical(ratings)]
    return "\n\n".join(parts)


def classical(ratings: Ratings) -> str:
    binary = len(ratings.levels) == 2  # where weights change nothing
    rows = [
        [_CLASSICAL[name], f"undefined: {reason}" if math.isnan(estimate) else f"{estimate:.3f}"]
        for name, estimate, reason in classical_agreement(ratings).itertuples()
        if not (binary and _CLASSICAL[name].startswith(" "))
    ]
    return f"Classical measures, for these raters and subjects only:\n{columns(rows)}"


def figures(fit: "Fit", titles: dict[str, str], ci_prob: float) -> str:
    """Those of these single quantities that the fit has."""
    known = [name for name in titles if name in fit._bound.quantities]
    return columns(
        [[titles[n], with_interval(fit.summary(n, ci_prob=ci_prob).iloc[0])] for n in known]
    )


def section(title: str, table: pd.DataFrame) -> str:
    labels = [", ".join(label) if isinstance(label, tuple) else label for label in table.index]
    rows = [
        [label, with_interval(row)]
        for label, (_, row) in zip(labels, table.iterrows(), strict=True)
    ]
    return f"{wrap(title)}:\n{columns(rows)}"


def heading(model: str, fit: "Fit", ci_prob: float) -> str:
    kind = _interval_kind(fit)
    intervals = (
        f"In brackets, {100 * ci_prob:g}% {kind} intervals." if kind else "There are no intervals."
    )
    lines = [f"{model}; {_METHODS[fit.method]}. {intervals}"]
    if "high-rhat" in (notice.code for notice in fit.warnings):
        lines.append(
            "NOT CONVERGED: the figures below pool chains that disagree. See the warnings."
        )
    return wrap("\n".join(lines))


def trust(fit: "Fit", assumption: str, *more: str) -> str:
    points = [
        " ".join([_fit_quality(fit), *more]),
        *(_first_sentence(n.message) for n in fit.warnings),
        assumption,
    ]
    return "\n".join(["How far to trust this:", *(wrap(point, "  - ") for point in points)])


def introduce(ratings: Ratings) -> str:
    return wrap("\n".join([" ".join(ratings._origin), f"{ratings._size()}."]))


def rater_table(rows: list[list[str]], right: bool = False) -> str:
    """A header and the raters' rows, of which a long list is cut short."""
    hidden = len(rows) - 1 - _MOST_ROWS
    more = f"\n  ... and {counted(hidden, 'more rater')}" if hidden > 0 else ""
    return columns(rows[: _MOST_ROWS + 1], right) + more


def with_interval(row: Any) -> str:
    interval = "" if math.isnan(row["sd"]) else f" ({row['lower']:.3f} to {row['upper']:.3f})"
    return f"{row['estimate']:.3f}{interval}"


def _interval_kind(fit: "Fit") -> str | None:
    if fit.method == "nuts":
        return "credible"
    if fit._knowledge.draws:
        return "bootstrap"
    return "delta-method" if fit._knowledge.probes else None


def _fit_quality(fit: "Fit") -> str:
    if fit.method == "nuts":
        figures = fit.convergence
        return (
            f"Sampling: largest R-hat {figures['max_rhat']:.3f}, at least "
            f"{figures['min_ess']:,.0f} effective draws, "
            f"{counted(figures['divergences'], 'divergence')}; seed {fit.seed}."
        )
    error = fit.log_likelihood_error
    error_text = "" if error is None else f" (Monte-Carlo error {error:.3f})"
    starts = fit.modes["starts"]
    effort = f"{starts.iloc[0]} of {starts.sum()} starts reached this solution"
    if fit.trace is not None:
        iterations = fit.trace.groupby("start").size() - 1
        effort = f"EM ran from {len(iterations)} starts, for up to {iterations.max()} iterations"
    return (
        f"Log-likelihood {fit.log_likelihood:.2f}{error_text} with {fit.n_parameters} parameters; "
        f"AIC {fit.aic:.1f}, BIC {fit.bic:.1f}. {effort}; seed {fit.seed}."
    )


def _first_sentence(message: str) -> str:
    """Enough of a warning to travel with the table when standard output is saved alone."""
    return "Warning: " + re.split(r"(?<=\.)\s(?=[A-Z0-9])", message, maxsplit=1)[0]
