"""`Study`: what a simulation study found, each figure with its Monte-Carlo error."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from raterlens.common.display import Shown
from raterlens.common.notices import InputError, Notice, brief, counted, listing, require_choice
from raterlens.data.ratings import Ratings
from raterlens.diagnostics.plots.style import COLOURS, MARKERS, captioned, new_figure
from raterlens.models.core.model import Model, name_of, options_of
from raterlens.studies.replicate import Recipe, Record

if TYPE_CHECKING:
    from matplotlib.figure import Figure


_KEYS = ["model", "quantity", "label"]
_COLUMNS = [
    *("truth", "mean", "bias", "bias_error", "sd", "sd_error", "rmse", "rmse_error"),
    *("coverage", "coverage_error", "width", "width_error", "fits", "failed", "intervals"),
]
_SHOWN = ["truth", "bias", "bias_error", "sd", "coverage", "coverage_error", "failed"]
_MOST_LABELS = 30


@dataclass(frozen=True, eq=False, repr=False)
class Study(Shown):
    """The result of `raterlens.run_study`. `warnings` says what limits trust in it."""

    _recipe: Recipe
    _records: list[Record]
    warnings: tuple[Notice, ...] = field(init=False)

    def __post_init__(self) -> None:
        object.__setattr__(self, "warnings", _notices(self))

    def summary(self) -> pd.DataFrame:
        """Bias, spread, coverage and mean width, by model, quantity and label.

        Each `_error` is a Monte-Carlo standard error (Morris, White and Crowther 2019). `fits`
        and `failed` count replicates, and `intervals` those from which coverage and width come.
        """
        return self._summary.copy()

    @cached_property
    def _summary(self) -> pd.DataFrame:
        rows = {key: _performance(part) for key, part in self.estimates.groupby(_KEYS, sort=False)}
        for name in self._recipe.working:
            if all(key[0] != name for key in rows):
                rows[name, "", ""] = {"fits": 0, "intervals": 0}
        index = pd.MultiIndex.from_tuples(list(rows), names=_KEYS)
        table = pd.DataFrame(list(rows.values()), index, _COLUMNS)
        failed = self.failures["model"].value_counts()
        return table.assign(failed=[int(failed.get(key[0], 0)) for key in rows])

    def selection(self) -> pd.DataFrame:
        """How often each criterion picks each model, in the `replicates` where none failed.

        `true` marks the model that made the data. With one working model the table is empty.
        """
        names, rows = list(self._recipe.working), []
        whole = [
            r["fits"] for r in self._records if all("criteria" in f for f in r["fits"].values())
        ]
        for criterion in whole[0][names[0]]["criteria"] if whole else ():
            values = np.array([[fits[n]["criteria"][criterion] for n in names] for fits in whole])
            best = values == values.min(axis=1, keepdims=True)
            for name, share in zip(names, (best / best.sum(axis=1)[:, None]).mean(0), strict=True):
                true = _same_form(self._recipe.working[name], self._recipe.scenario.model)
                rows.append(
                    (criterion, name, true, share, share_error(share, len(whole)), len(whole))
                )
        columns = ["criterion", "model", "true", "share", "share_error", "replicates"]
        return pd.DataFrame(rows, columns=columns).set_index(["criterion", "model"])

    @cached_property
    def estimates(self) -> pd.DataFrame:
        """A row for each replicate, model, quantity and label, with the `truth` if it has one."""
        truths = {k: self._recipe.scenario._truths(m) for k, m in self._recipe.working.items()}
        rows = [
            (record["replicate"], name, *row, truths[name].get(row[0], {}).get(row[1], np.nan))
            for name in self._recipe.working
            for record in self._records
            for row in record["fits"][name].get("estimates", ())
        ]
        columns = ["replicate", *_KEYS, "estimate", "sd", "lower", "upper", "truth"]
        return pd.DataFrame(rows, columns=columns)

    @property
    def failures(self) -> pd.DataFrame:
        """The `replicate`, `model` and `error` of each fit that failed."""
        rows = [
            (record["replicate"], name, fit["error"])
            for record in self._records
            for name, fit in record["fits"].items()
            if "error" in fit
        ]
        return pd.DataFrame(rows, columns=["replicate", "model", "error"])

    @property
    def fit_warnings(self) -> pd.DataFrame:
        """The `replicate`, `model` and `code` of each warning. Such fits stay in the figures."""
        rows = [
            (record["replicate"], name, code)
            for record in self._records
            for name, fit in record["fits"].items()
            for code in fit.get("warnings", ())
        ]
        return pd.DataFrame(rows, columns=["replicate", "model", "code"])

    def ratings(self, replicate: int) -> Ratings:
        """A replicate's simulated ratings, to look into a fit that went wrong."""
        return self._recipe.scenario.simulate(self._recipe.seeds(replicate)[0])

    def plot(self, quantity: str | None = None) -> "Figure":
        """Each model's estimates of a quantity, beside the truth. Its table is `estimates`."""

        caption = f"{self._title()}. {len(self.failures)} fits failed."
        return _plot_estimates(self.estimates, quantity, caption)

    def _title(self) -> str:
        return (
            f"{counted(len(self._records), 'replicate')} fitted by {self._recipe.request.method}, "
            f"simulated from {self._recipe.scenario._description()}"
        )

    def _parts(self) -> list[str | pd.DataFrame]:
        return [table for table in (self.summary()[_SHOWN], self.selection()) if len(table)]


def holds_truth(estimates: pd.DataFrame) -> pd.Series:
    """Whether each interval holds the truth, for rows of `Study.estimates` that have one."""
    return estimates["truth"].between(estimates["lower"], estimates["upper"])


def share_error(share: float, count: int) -> float:
    """The standard error of a share. Half a success and a failure keep it above 0 at either end."""
    shrunk = (share * count + 0.5) / (count + 1)
    return float(np.sqrt(shrunk * (1 - shrunk) / count)) if count else np.nan


def _same_form(first: Model, second: Model) -> bool:
    return (name_of(first), options_of(first)) == (name_of(second), options_of(second))


def _performance(part: pd.DataFrame) -> dict[str, float]:
    """Bias, spread and coverage of one quantity's estimates. No error assumes normality."""
    estimate, truth = part["estimate"], part["truth"].iloc[0]
    bounded = part.dropna(subset=["lower", "upper"])
    width = bounded["upper"] - bounded["lower"]
    coverage = holds_truth(bounded).mean() if np.isfinite(truth) else np.nan
    sd, squares = estimate.std(), (estimate - truth) ** 2
    rmse = np.sqrt(squares.mean())
    return {
        "truth": truth,
        "mean": estimate.mean(),
        "bias": estimate.mean() - truth,
        "bias_error": estimate.sem(),
        "sd": sd,
        "sd_error": ((estimate - estimate.mean()) ** 2).sem() / max(2 * sd, 1e-300),
        "rmse": rmse,
        "rmse_error": squares.sem() / max(2 * rmse, 1e-300),
        "coverage": coverage,
        "coverage_error": share_error(coverage, len(bounded)),
        "width": width.mean(),
        "width_error": width.sem(),
        "fits": len(part),
        "intervals": len(bounded),
    }


def _notices(study: Study) -> tuple[Notice, ...]:
    notices, scenario, total = [], study._recipe.scenario, len(study._records)
    for name, errors in study.failures.groupby("model", sort=False)["error"]:
        message = (
            f"{len(errors):,} of {total:,} fits of {name} failed, and its figures come from the "
            f"rest. The commonest cause: {errors.mode().iloc[0]}"
        )
        notices.append(Notice("failed-fits", message))
    table = study.summary()
    lacking = table[table["intervals"] < 0.9 * table["fits"]].index.unique("model")
    if len(lacking):
        message = (
            f"Over a tenth of the fits of {listing(list(lacking))} gave no interval, and coverage "
            "is among those that did. nuts and map give intervals where ml is on a boundary."
        )
        notices.append(Notice("few-intervals", message))
    return (*notices, *scenario._order_notices())


def settings_of(study: Study) -> dict[str, object]:
    """How a study was run."""
    request = study._recipe.request
    return {
        "method": request.method,
        "seed": request.seed,
        "ci_prob": study._recipe.ci_prob,
        "replicates": len(study._records),
    }


def _plot_estimates(table: pd.DataFrame, quantity: str | None, caption: str) -> "Figure":
    """Draw one quantity's `Study.estimates` beside its truth."""
    if table.empty:
        raise InputError("Every fit failed, so there is nothing to draw.")
    names = list(table["quantity"].unique())
    require_choice(
        "quantity", quantity := quantity or ("auc" if "auc" in names else names[0]), names
    )
    table = table[table["quantity"] == quantity]
    labels, models = table["label"].unique(), table["model"].unique()
    more = (
        f" The first {_MOST_LABELS} of {len(labels)} are shown."
        if len(labels) > _MOST_LABELS
        else ""
    )
    labels = labels[:_MOST_LABELS]

    figure = new_figure(7.5, 1.9 + 0.25 * len(labels) * (len(models) + 0.5))
    axes, rng = figure.subplots(), np.random.default_rng(0)
    for m, model in enumerate(models):
        part = table[(table["model"] == model) & table["label"].isin(labels)]
        place = part["label"].map({label: i for i, label in enumerate(labels)})
        place = place + 0.8 * ((m + 0.5 + rng.uniform(-0.3, 0.3, len(part))) / len(models) - 0.5)
        style: dict[str, Any] = {
            "color": COLOURS[m % len(COLOURS)],
            "marker": MARKERS[m % len(MARKERS)],
        }
        axes.scatter(part["estimate"], place, 10, alpha=0.5, lw=0, label=brief(model), **style)
    truths = table.groupby("label")["truth"].first()[labels]
    places = np.arange(len(labels))
    axes.vlines(truths, places - 0.45, places + 0.45, color="black", label="truth")
    axes.set_yticks(places, [brief(label) for label in labels], parse_math=False)
    axes.set_xlabel(f"Estimate of {quantity}")
    axes.invert_yaxis()
    legend = figure.legend(loc="outside upper center", ncols=4, frameon=False, markerscale=2)
    for text in legend.get_texts():
        text.set_parse_math(False)
    return captioned(figure, f"{caption}{more}")
