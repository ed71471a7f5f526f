"""What each check's table shows, in a sentence and in a picture."""

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from raterlens.common.notices import brief, counted, listing
from raterlens.diagnostics.checks.power_scaling import THRESHOLD
from raterlens.diagnostics.plots.style import COLOURS, captioned, new_figure

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


# What is compared, what each value belongs to, and the words for too high and too low.
_WORDS = {
    "correlation": ("correlation", "pair", "more correlated", "less correlated"),
    "agreement": ("agreement", "pair", "in closer agreement", "in poorer agreement"),
    "level_use": ("use", "level", "used more", "used less"),
    "total_score": ("frequency", "total score", "more common", "less common"),
    "patterns": ("frequency", "pattern", "more common", "less common"),
    "raters": (
        "correlation with the others",
        "rater",
        "closer to the others",
        "further from the others",
    ),
}
_NAMED = 4
_WIDTH = 5.6
_MOST_LABELS = 45
_WORST = 20
_AXES = {
    "correlation": ("Correlation, observed minus expected", "Pairs of raters"),
    "agreement": ("Share agreeing, observed minus expected", "Pairs of raters"),
    "level_use": ("Share of ratings, observed minus expected", "Levels of each rater"),
    "raters": ("Correlation with the other raters' mean", "Raters, worst fit first"),
    "subjects": ("Log-likelihood of the subject's ratings", "Subjects, worst fit first"),
    "patterns": ("Subjects", "Pattern of results"),
    "unanimous": ("Share of subjects", ""),
}


def sentence_on(name: str, table: pd.DataFrame, source: str, has_accuracy: bool) -> str:
    """Say what a check's table shows. `source` is "model" or "prior"."""
    if name == "unanimous":
        return _of_unanimous(table.iloc[0], source)
    if name == "subjects":
        return _of_subjects(table)
    measure, unit, *directions = _WORDS[name]
    known = table.dropna(subset="p_value")
    undefined = len(table) - len(known)
    more = f" It is undefined for {undefined} more, where ratings never vary." if undefined else ""
    compared = counted(len(known), unit) + (" of single raters" if name == "level_use" else "")
    flagged = known[known["flagged"]].sort_values("p_value", kind="stable")
    if flagged.empty:
        return f"The {measure} is as the {source} expects for all {compared}.{more}"
    high = int((flagged["observed"] > flagged["expected"]).sum())
    counts = dict(zip(directions, (high, len(flagged) - high), strict=True))
    parts = [f"{n} {'is' if n == 1 else 'are'} {words}" for words, n in counts.items() if n]
    worst = flagged.iloc[0]
    digits = 0 if name in ("total_score", "patterns") else 2
    sentence = (
        f"Of {compared}, {' and '.join(parts)} than the {source} expects. The "
        f"clearest is {label(name, worst.name)}: {worst['observed']:.{digits}f} against "
        f"{worst['expected']:.{digits}f}.{more}"
    )
    if name == "correlation" and source == "model" and high > len(known) / 3:
        sentence += (
            " Raters share errors that the model leaves out, so it overstates accuracy."
            if has_accuracy
            else " Raters have more in common than the model allows for."
        )
    return sentence


def label(name: str, key: object) -> str:
    if not isinstance(key, tuple):
        return str(key)
    if name == "level_use":
        return f"level {key[1]} by {key[0]}"
    return f"{key[0]} with {'themself' if key[0] == key[1] else key[1]}"


def sentence_on_priors(table: pd.DataFrame) -> str:
    def named(driver: str) -> str:
        groups = table.groupby("quantity", sort=False)["driven_by"]
        counts = {name: (int((part == driver).sum()), len(part)) for name, part in groups}
        return listing(
            [f"{k} ({n} of {size})" if size > 1 else k for k, (n, size) in counts.items() if n]
        )

    sentences = []
    if driven := named("prior"):
        sentences.append(f"The priors, and not the ratings, drive {driven}.")
    if shared := named("both"):
        sentences.append(f"The priors matter beside the ratings for {shared}.")
    if not sentences:
        return "The ratings, and not the priors, drive every reported quantity."
    return " ".join([*sentences, "The default priors count here, as well as any that were stated."])


def _of_unanimous(row: pd.Series, source: str) -> str:
    verdict = (
        "in line with"
        if not row["flagged"]
        else "more than"
        if row["observed"] > row["expected"]
        else "fewer than"
    )
    return (
        f"The ratings are unanimous for {row['observed']:.0%} of subjects, {verdict} the "
        f"{row['lower']:.0%} to {row['upper']:.0%} that the {source} expects."
    )


def _of_subjects(table: pd.DataFrame) -> str:
    flagged = table.index[table["flagged"]]
    if flagged.empty:
        return (
            f"No subject's ratings are less likely than chance allows among {len(table):,}. "
            f"The least likely are those of {listing(list(table.index[:_NAMED]))}."
        )
    return (
        f"The ratings of {counted(len(flagged), 'subject')} are less likely than chance allows "
        f"among {len(table):,}: {listing(list(flagged), _NAMED)}. Check them for slips."
    )


def plot_check(name: str, table: pd.DataFrame, caption: str) -> "Figure":
    if name == "priors":
        figure = _sensitivity(table)
    elif name == "total_score":
        figure = _totals(table)
    else:
        figure = _rows(name, table.head(_WORST) if name in ("raters", "subjects") else table)
    figure.legend(loc="outside upper center", ncols=3, frameon=False, fontsize=9)
    return captioned(figure, caption)


def _rows(name: str, table: pd.DataFrame) -> "Figure":
    """A row for each value. Those of pairs are differences, as in Albert's Figures 3 and 4."""
    labelled, rows = len(table) <= _MOST_LABELS, np.arange(len(table))
    figure = new_figure(_WIDTH, 1.7 + (0.19 * len(table) if labelled else 4))
    axes = figure.add_subplot()
    if isinstance(table.index, pd.MultiIndex):
        ends = ["observed", "lower", "upper"]
        table = table.assign(**table[ends].sub(table["expected"], axis=0))
        axes.axvline(0, color="0.5", linewidth=0.8)
    if name == "patterns":  # so that rare patterns show beside common ones
        axes.set_xscale("symlog", linthresh=3)
        axes.xaxis.set_major_formatter("{x:,.0f}")
    width = 6 if labelled else 250 / len(table)
    axes.hlines(rows, table["lower"], table["upper"], color="0.82", lw=width, label="expected")
    _points(axes, table["observed"], rows, table["flagged"], 5 if labelled else 3)
    labels = [brief(label(name, key)) for key in table.index] if labelled else []
    axes.set_yticks(rows[: len(labels)], labels, parse_math=False, fontsize=9)
    axes.set(ylim=(len(table) - 0.3, -0.7), xlabel=_AXES[name][0], ylabel=_AXES[name][1])
    return figure


def _totals(table: pd.DataFrame) -> "Figure":
    figure, places = new_figure(_WIDTH, 4), np.arange(len(table))
    axes = figure.add_subplot()
    axes.bar(
        places, table["upper"] - table["lower"], 0.8, table["lower"], color="0.82", label="expected"
    )
    _points(axes, places, table["observed"], table["flagged"], 5)
    step = -(-len(table) // (12 if "-" not in table.index[0] else 7))
    axes.set_xticks(places[::step], list(table.index[::step]), fontsize=9)
    axes.use_sticky_edges = False
    axes.set(xlabel="Total score, counting the lowest level as 0", ylabel="Subjects")
    return figure


def _points(axes: "Axes", x: object, y: object, flagged: pd.Series, size: float) -> None:
    for wanted, marker, name in ((False, "o", "observed"), (True, "D", "flagged")):
        if (chosen := flagged.to_numpy() == wanted).any():
            points = np.asarray(x)[chosen], np.asarray(y)[chosen]
            axes.plot(*points, marker, color=COLOURS[wanted], markersize=size, label=name)


def _sensitivity(table: pd.DataFrame) -> "Figure":
    """Draw, for each quantity, the entry that the prior moves most."""
    worst = table.loc[table.groupby("quantity", sort=False)["prior"].idxmax()]
    figure, rows = new_figure(_WIDTH, 1.7 + 0.26 * len(worst)), np.arange(len(worst))
    axes = figure.add_subplot()
    axes.axvline(THRESHOLD, color="0.5", linewidth=0.8, linestyle="--", label="threshold")
    axes.plot(worst["prior"], rows, "D", color=COLOURS[1], markersize=5, label="to the prior")
    axes.plot(worst["likelihood"], rows, "o", color=COLOURS[0], label="to the ratings")
    labels = [f"{name} [{brief(entry, 14)}]" if entry else name for name, entry in worst.index]
    axes.set_yticks(rows, labels, parse_math=False, fontsize=9)
    axes.set(ylim=(len(worst) - 0.3, -0.7), xlabel="Sensitivity of the most affected entry")
    axes.set_xlim(left=0)
    return figure
