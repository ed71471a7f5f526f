"""Results for people: a short table and plain sentences."""

from typing import TYPE_CHECKING

import pandas as pd

from raterlens.cli.terminal import columns, wrap
from raterlens.common.notices import affecting_estimates, counted
from raterlens.data.describing import design_sentence
from raterlens.data.ratings import Ratings, size_in_words
from raterlens.report import wording
from raterlens.report.wording import with_interval

if TYPE_CHECKING:
    from raterlens.results.fit import Fit

MOST_ROWS = 50


def of_ratings(ratings: Ratings, measures: pd.DataFrame, ci_prob: float) -> str:
    parts = [introduce(ratings), wrap(design_sentence(ratings))]
    if not ratings.codes.continuous:
        counts = ratings.level_counts()
        counts = counts.sum().to_frame("all").T if ratings.codes.anonymous else counts
        rows = [["Rater", *counts.columns, "Total"]]
        rows += [[str(rater), *map(str, row), str(row.sum())] for rater, row in counts.iterrows()]
        parts.append(f"Use of each level:\n{rater_table(rows, right=True)}")
    return "\n\n".join([*parts, classical(ratings, measures, ci_prob)])


def classical(ratings: Ratings, measures: pd.DataFrame, ci_prob: float) -> str:
    clustered = " that allow for the clusters" if ratings.codes.cluster else ""
    title = f"Classical measures for these raters, with {100 * ci_prob:g}% intervals{clustered}:"
    return f"{title}\n{columns(wording.classical_rows(measures, len(ratings.levels)))}"


def pairs(table: pd.DataFrame) -> str:
    rows = [["Pair", "Subjects", "Agree", "Cohen's kappa"]]
    for names, row in table.rename(columns={"cohen_kappa": "estimate"}).iterrows():
        kappa = with_interval(row) if pd.isna(row["reason"]) else "undefined"
        rows.append(
            [", ".join(names), f"{row['subjects']:,}", f"{row['percent_agreement']:.3f}", kappa]
        )
    return f"Each pair of raters:\n{columns(rows)}"


def figures(fit: "Fit", titles: dict[str, str], ci_prob: float) -> str:
    """A line for each of these one-number quantities that the fit reports."""
    known = [name for name in titles if name in fit.internals.quantities]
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


def prevalence(title: str, fit: "Fit", ci_prob: float) -> str:
    """The share of subjects in class 1, in each population if there are several."""
    table = wording.share_in_class_one(fit.summary("prevalence", ci_prob=ci_prob))
    if len(table) == 1:
        return wrap(f"{title}: {with_interval(table.iloc[0])}")
    return section(f"{title}, by population", table)


def notes(fit: "Fit") -> list[str]:
    return [wrap(" ".join(sentences))] if (sentences := fit.internals.notes()) else []


def heading(model: str, fit: "Fit", ci_prob: float) -> str:
    kind = wording.interval_kind(fit)
    intervals = (
        f"In brackets, {100 * ci_prob:g}% {kind} intervals." if kind else "There are no intervals."
    )
    medians = all(quantity.median for quantity in fit.internals.quantities.values())
    method = wording.METHODS[fit.method]
    if fit.internals.is_counted:
        method = "sampled by NUTS" if fit.method == "nuts" else method
        method += ", then counted against the true classes"
    elif fit.method == "nuts" and medians:
        method = "posterior medians by NUTS"
    lines = [f"{model}; {method}. {intervals}"]
    if "high-rhat" in (notice.code for notice in fit.warnings):
        lines.append(
            "NOT CONVERGED: the figures below pool chains that disagree. See the warnings."
        )
    return wrap("\n".join(lines))


def trust(fit: "Fit", assumption: str, *more: str) -> str:
    points = [
        " ".join([_fit_quality(fit), *more]),
        # Enough of each to travel with the table when standard output is saved alone.
        *(
            f"Warning: {wording.first_sentence(n.message)}"
            for n in affecting_estimates(fit.warnings)
        ),
        *filter(None, [assumption]),
    ]
    return "\n".join(["How far to trust this:", *(wrap(point, "  - ") for point in points)])


def introduce(ratings: Ratings, rating: str = "rating", rater: str = "rater") -> str:
    return wrap("\n".join([" ".join(ratings.notes), f"{size_in_words(ratings, rating, rater)}."]))


def rater_table(rows: list[list[str]], right: bool = False) -> str:
    """A header and the raters' rows, of which a long list is cut short."""
    hidden = len(rows) - 1 - MOST_ROWS
    more = f"\n  ... and {counted(hidden, 'more row')}" if hidden > 0 else ""
    return columns(rows[: MOST_ROWS + 1], right) + more


def titled(tables: dict[str, list[list[str]]]) -> list[str]:
    return [f"{title}:\n{rater_table(rows)}" for title, rows in tables.items()]


def by_rater(fit: "Fit", titles: dict[str, str], ci_prob: float, shared: bool = False) -> str:
    """A column for each of these quantities. Raters who are `shared` have one row between them."""
    tables = [fit.summary(name, ci_prob=ci_prob) for name in titles]
    rows = [["Rater", *titles.values()]]
    digits = 3 if len(titles) < 4 else 2
    for j, rater in enumerate(["all"] if shared else fit.ratings.raters):
        rows.append([rater, *(with_interval(table.iloc[j], digits) for table in tables)])
    return rater_table(rows)


def _fit_quality(fit: "Fit") -> str:
    if fit.method == "nuts":
        figures = fit.convergence
        amiss = {"high-rhat", "low-ess", "divergences"} & {notice.code for notice in fit.warnings}
        if figures["divergences"] is None:
            amiss, divergences = amiss - {"divergences"}, "divergences not recorded"
        else:
            divergences = counted(figures["divergences"], "divergence")
        return (
            f"The sampling {'had trouble' if amiss else 'went well'}: "
            f"largest R-hat {figures['max_rhat']:.3f}, at least "
            f"{figures['min_ess']:,.0f} effective draws, "
            f"{divergences}; seed {fit.seed}."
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
