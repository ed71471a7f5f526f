"""Rank fits of one study, and show how far the answers depend on the choice."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from raterlens.common.display import Shown
from raterlens.common.notices import InputError, Notice, announce, counted, listing, require_choice
from raterlens.common.options import option
from raterlens.data.ratings import Ratings
from raterlens.data.record import known_values, same_ratings, size_in_words
from raterlens.diagnostics import criteria
from raterlens.diagnostics.plots import comparison_plot
from raterlens.results.fit import Fit, has_converged, require_fit
from raterlens.results.internals import refuse_if_extended
from raterlens.results.specification import distinct_names

if TYPE_CHECKING:
    from matplotlib.figure import Figure


_CRITERIA = {"loo": "elpd_loo", "waic": "elpd_waic", "aic": "aic", "bic": "bic"}
_COLUMNS = [
    *("elpd_loo", "elpd_waic", "aic", "bic", "difference", "difference_se", "distinct"),
    *("se", "p_loo", "p_waic", "high_pareto_k", "log_likelihood", "n_parameters"),
]
_LEAST_DIFFERENCE = 4
_MOST_REFITS = 20
type _Result = tuple[dict[str, float], pd.DataFrame, list[Notice]]
type Fits = Mapping[str, Fit] | Sequence[Fit] | Fit


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Comparison(Shown):
    """Fits of one study, ranked.

    Attributes:
        criterion: "loo" or "waic", where higher is better; or "aic" or "bic", where lower is.
        table: a row for each model, best first. `difference` is how far it is behind the best in
            that criterion, and `distinct` says whether that is far enough to choose by.
        answers: each model's headline quantities, by `quantity`, `label` and `model`.
        pointwise: by `model` and `subject`, `elpd_loo`, `elpd_waic` and `pareto_k`; for
            likelihood fits, `log_likelihood`.
        sentence: what the ranking shows.
        warnings: what limits trust in it.
    """

    criterion: str
    table: pd.DataFrame
    answers: pd.DataFrame
    pointwise: pd.DataFrame
    warnings: tuple[Notice, ...]
    _clusters: pd.Series | None = None  # by subject

    @property
    def sentence(self) -> str:
        return verdict(self, list(self.table.index))

    def difference(self, first: str, second: str) -> pd.Series:
        """How far `first` is ahead of `second`: `difference`, `difference_se` and `distinct`."""
        for name in (first, second):
            require_choice("model", name, list(self.table.index))
        return _gap(self.table, self.pointwise, self._clusters, self.criterion, first, second)

    def plot(self) -> "Figure":
        """The ranking, and below it the answers under each model."""
        return comparison_plot.plot(self.table, self.answers, self.criterion)

    def _title(self) -> str:
        return self.sentence

    def _parts(self) -> list[str | pd.DataFrame]:
        def cell(row: pd.Series) -> str:
            ends = "" if np.isnan(row["lower"]) else f" ({row['lower']:.2f}, {row['upper']:.2f})"
            return f"{row['estimate']:.2f}{ends}"

        wide = self.answers.apply(cell, axis=1).unstack("model", fill_value="")
        wide = wide.loc[self.answers.index.droplevel("model").unique(), self.table.index]
        ranking = self.table.iloc[:, :7].dropna(axis=1, how="all")
        return [ranking.map(lambda x: f"{x:.1f}" if isinstance(x, float) else x), wide]


def verdict(comparison: Comparison, names: list[str], among: str = "") -> str:
    """A sentence on which of these models ranks best. `names` are in the table's order."""
    (best, *rest), by = names, comparison.criterion.upper()
    if not rest:
        return f"There is no other model to compare {best} with."
    clear: list[str] = []
    close: list[str] = []
    for name in rest:
        gap = comparison.difference(best, name)
        text = f"{name} by {gap['difference']:.1f} (standard error {gap['difference_se']:.1f})"
        (clear if gap["distinct"] else close).append(text)
    opening = f"{among}, by {by}," if among else f"By {by}"
    if not close:
        return f"{opening} the data prefer {best}. It leads {_joined(clear)}."
    return (
        f"{opening} {best} ranks first, but it leads {_joined(close)}, which is too little to "
        "choose by." + (f" It clearly leads {_joined(clear)}." if clear else "")
    )


def compare(
    fits: Fits,
    *,
    criterion: str | None = None,
    refit: bool = False,
    ci_prob: float = 0.95,
    progress: bool = True,
) -> Comparison:
    """Rank fits of the same ratings by how well they would predict a new subject's.

    Args:
        fits: by name, or in a list. Either all are by nuts, or none is.
        criterion: for nuts "loo" (the default) or "waic"; otherwise "aic" (the default) or "bic".
        refit: where LOO's approximation fails for a subject, sample again without that subject.
            Each takes as long as the fit did, and at most 20 are done for each fit.
    """
    named = of_one_study(fits)
    sampled = [name for name, fit in named.items() if fit.method == "nuts"]
    if 0 < len(sampled) < len(named):
        raise InputError(
            f"Only {listing(sampled)} came from nuts. LOO needs draws and AIC an optimum, so fit "
            "every model by nuts, or none."
        )
    verified = {
        name: known_values(fit.ratings.truth)
        for name, fit in named.items()
        if fit.internals.bound.uses_truth
    }
    if verified and any(verified.get(name) != next(iter(verified.values())) for name in named):
        raise InputError(
            f"The likelihood of {listing(list(verified))} includes known truth, and not every fit "
            "has the same. They describe different data, and cannot be compared."
        )
    choices = ("loo", "waic") if sampled else ("aic", "bic")
    require_choice("criterion", criterion := criterion or choices[0], choices)
    if refit and not sampled:
        raise InputError(f"{option('refit')} goes with fits by nuts.")
    for name, fit in named.items() if refit else ():
        refuse_if_extended(
            fit.internals.extension, f"Refitting {name} for LOO", f"Leave out {option('refit')}."
        )

    clusters = _clusters_of(named)
    rows, parts, notices = {}, {}, []
    for name, fit in named.items():
        rows[name], parts[name], more = (
            _by_prediction(name, fit, clusters, refit, progress)
            if sampled
            else _by_likelihood(name, fit)
        )
        notices += more + ([] if has_converged(fit) else [_unconverged(name)])
    pointwise = pd.concat(parts, names=["model"])
    table = pd.DataFrame.from_dict(rows, "index").rename_axis("model")
    table = table.sort_values(_CRITERIA[criterion], ascending=not sampled, kind="stable")
    gaps = [
        _gap(table, pointwise, clusters, criterion, table.index[0], name) for name in table.index
    ]
    table = table.join(pd.DataFrame(gaps, table.index).infer_objects()).reindex(columns=_COLUMNS)
    announce(notices)
    return Comparison(
        criterion=criterion,
        table=table,
        answers=_answers({name: named[name] for name in table.index}, ci_prob),
        pointwise=pointwise,
        warnings=tuple(notices),
        _clusters=clusters,
    )


def _by_prediction(
    name: str, fit: Fit, clusters: pd.Series | None, refit: bool, progress: bool
) -> _Result:
    scores, notices = criteria.predictive_scores(fit), []
    hard = np.flatnonzero(scores.pareto_k > scores.good_k)
    if refit and len(hard):
        worst = hard[np.argsort(-scores.pareto_k[hard])[:_MOST_REFITS]]
        scores = criteria.refitted(fit, scores, worst, progress)
    pattern_of, constants = (
        fit.internals.bound.patterns.pattern_of,
        fit.internals.bound.log_constants(),
    )
    part = _by_subject(
        fit,
        elpd_loo=scores.loo[pattern_of] + constants,
        elpd_waic=scores.waic[pattern_of] + constants,
        pareto_k=scores.pareto_k[pattern_of],
    )
    high = list(part.index[part["pareto_k"] > scores.good_k])
    if high:
        if refit:
            advice = "Their refits did not converge, or there were too many to refit."
        elif fit.internals.extension is None:
            advice = f"{option('refit', True)} computes theirs exactly."
        else:
            advice = "For exact values, sample your extended model without each of them."
        message = (
            f"Under {name}, LOO is unreliable for {counted(len(high), 'subject')} "
            f"({listing(high, 5)}), whose Pareto k is above {scores.good_k:.2f}. LOO and WAIC "
            f"then tend to flatter the model. {advice}"
        )
        notices.append(Notice("pareto-k", message))
    row = {
        "elpd_loo": part["elpd_loo"].sum(),
        "elpd_waic": part["elpd_waic"].sum(),
        "se": _standard_error(part["elpd_loo"], clusters),
        "p_loo": (scores.fitted - scores.loo)[pattern_of].sum(),
        "p_waic": (scores.fitted - scores.waic)[pattern_of].sum(),
        "high_pareto_k": len(high),
        "n_parameters": fit.n_parameters,
    }
    return row, part, notices


def _by_likelihood(name: str, fit: Fit) -> _Result:
    assert fit.log_likelihood is not None and fit.aic is not None and fit.bic is not None
    bound, notices = fit.internals.bound, []
    constants = bound.log_constants()
    pointwise = fit.internals.log_likelihoods()[0, 0, bound.patterns.pattern_of] + constants
    row = {
        "aic": fit.aic - 2 * constants.sum(),
        "bic": fit.bic - 2 * constants.sum(),
        "log_likelihood": fit.log_likelihood + constants.sum(),
        "n_parameters": fit.n_parameters,
    }
    if fit.method == "map":
        message = (
            f"{name} was fitted by map, so its AIC and BIC are taken short of the likelihood's "
            "maximum. That counts against models with many parameters; ml gives the usual ones."
        )
        notices.append(Notice("not-maximum", message))
    return row, _by_subject(fit, log_likelihood=pointwise), notices


def _by_subject(fit: Fit, **columns: np.ndarray) -> pd.DataFrame:
    table = pd.DataFrame(columns, pd.Index(fit.ratings.subjects, name="subject"))
    return table[fit.internals.bound.informative]


def _gap(
    table: pd.DataFrame,
    pointwise: pd.DataFrame,
    clusters: pd.Series | None,
    criterion: str,
    first: str,
    second: str,
) -> pd.Series:
    """How far the first model is ahead of the second.

    The standard error is from the subjects' paired differences; for AIC and BIC, Vuong's.
    """
    column = _CRITERIA[criterion]
    each, factor = (column, 1) if column in pointwise else ("log_likelihood", 2)
    gap = (table.loc[first, column] - table.loc[second, column]) * (1 if factor == 1 else -1) + 0.0
    paired = pointwise[each].loc[first] - pointwise[each].loc[second]
    error = factor * _standard_error(paired, clusters)
    distinct = bool(abs(gap) > max(_LEAST_DIFFERENCE, 2 * error))
    return pd.Series({"difference": gap, "difference_se": error, "distinct": distinct})


def _clusters_of(fits: dict[str, Fit]) -> pd.Series | None:
    """A number for each subject's cluster, from the first fit whose ratings name clusters."""
    for fit in fits.values():
        if cluster := fit.ratings.codes.cluster:
            alone = len(cluster.labels) + np.arange(len(cluster.codes))
            numbers = np.where(cluster.codes < 0, alone, cluster.codes)
            return pd.Series(numbers, list(fit.ratings.subjects))
    return None


def _standard_error(terms: pd.Series, clusters: pd.Series | None) -> float:
    """The standard error of the sum of the subjects' terms; cluster-robust if there are clusters.

    The terms are centred before they are summed, so that a cluster's size adds no variance.
    """
    if clusters is not None and (own := clusters.loc[terms.index]).nunique() > 1:
        terms = (terms - terms.mean()).groupby(own).sum()
    return float(np.sqrt(len(terms) * terms.var()))


def _answers(fits: dict[str, Fit], ci_prob: float) -> pd.DataFrame:
    """Every model's headline quantities in one table.

    A class is labelled with how many there are, since class 1 of 2 is not class 1 of 5.
    """
    tables = {}
    for model, fit in fits.items():
        for name in fit.internals.bound.settings.headline:
            quantity, table = (
                fit.internals.quantities[name],
                fit.summary(name, ci_prob=ci_prob),
            )
            table.index = quantity.flat_labels()
            if classes := len(quantity.labels.get("class", ())):
                keys = quantity.index().to_frame()
                where = keys["population"] + ", " if "population" in keys else ""
                table.index = pd.Index(where + "class " + keys["class"] + f" of {classes}")
                table = table.iloc[1::2] if name == "prevalence" and classes == 2 else table
            tables[name, model] = table
    answers = pd.concat(tables, names=["quantity", "model", "label"]).swaplevel()
    # Levels in order of appearance keep both the user's order and an index that pandas can search.
    codes, levels = zip(
        *(answers.index.get_level_values(i).factorize() for i in range(3)), strict=True
    )
    answers.index = pd.MultiIndex(levels, codes, names=answers.index.names)
    return answers.iloc[np.lexsort(codes[::-1])]


def _unconverged(name: str) -> Notice:
    message = f"{name} did not converge, so neither its rank nor its answers can be relied on."
    return Notice("not-converged", message)


def _joined(items: list[str]) -> str:
    return " and ".join(filter(None, [", ".join(items[:-1]), items[-1]]))


def of_one_study(fits: Fits) -> dict[str, Fit]:
    """Fits by name. Those given without one are named by the options that set them apart."""
    if isinstance(fits, Mapping):
        named = {str(name): require_fit(fit) for name, fit in fits.items()}
        if len(named) < len(fits):
            raise InputError(f"The names {listing([repr(n) for n in fits])} are not all different.")
    else:
        listed = [require_fit(fit) for fit in (fits if isinstance(fits, Sequence) else [fits])]
        named = dict(
            zip(
                distinct_names([f.model for f in listed], [f.method for f in listed]),
                listed,
                strict=True,
            )
        )
    if not named:
        raise InputError("There are no fits. Give a dict of them by name, or a list.")
    (first, reference), *others = named.items()
    for name, fit in others:
        if not same_ratings(fit.ratings, reference.ratings):
            raise InputError(
                f'"{first}" and "{name}" are fits of different ratings, and cannot be compared: '
                f"{_difference(reference.ratings, fit.ratings)}. Fit each model to the same ones."
            )
    return named


def _difference(first: Ratings, second: Ratings) -> str:
    if size_in_words(first) != size_in_words(second):
        return f"{size_in_words(first)}, against {size_in_words(second)}"
    for role in ("subjects", "raters"):
        if odd := sorted(set(getattr(first, role)) ^ set(getattr(second, role))):
            return f"the {role} {listing(odd, 5)} are in only one"
    return "they have the same size and labels, but some ratings differ"
