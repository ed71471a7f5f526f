"""The agreement model's kappa at covariate values of the user's choosing, and its pictures."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from raterlens.common.notices import InputError, Notice, announce, brief, listing
from raterlens.common.options import option
from raterlens.diagnostics.plots.style import COLOURS, finish, interval_note, new_panels
from raterlens.models.agreement.model import AgreementModel
from raterlens.models.agreement.quantities import agreement_between
from raterlens.models.core.quantity import Quantity, difference
from raterlens.results.fit import Fit

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


type Profile = Mapping[str, object]
_MOST_LABELS = 120


def kappa(
    fit: Fit, at: Profile | None = None, other: Profile | None = None, *, ci_prob: float = 0.95
) -> pd.DataFrame:
    """For two raters from the population: `kappa_m`, `kappa_m_centred`, `kappa_ma`, `rho`.

    Args:
        at: covariate values of the subject and the first rater. Those left out are typical: the
            reference category, 0 for an indicator, or the mean.
        other: values in which the second rater differs.

    `kappa_m` is Nelson and Edwards' equation 4. It grows as the fixed effects move both raters to
    one end of the scale. `kappa_m_centred` leaves out the pair's mean effect, and at typical values
    is what `fit.summary("kappa_m")` gives. For like raters it differs between groups only if the
    covariate changes the `noise`, or has slopes.
    """
    return _table(fit, _between(fit, at or {}, other), ci_prob)


def kappa_difference(
    fit: Fit,
    first: Profile | Sequence[Profile],
    second: Profile | Sequence[Profile],
    *,
    ci_prob: float = 0.95,
) -> pd.DataFrame:
    """The measures of `kappa` for `first`, less those for `second`.

    Each is a dict of covariate values for like raters, or a pair of them for unlike ones.
    """
    one, other = (_between(fit, *_as_pair(given)) for given in (first, second))
    table = _table(fit, {name: difference(one[name], other[name]) for name in one}, ci_prob)
    announce(difference_notices(table))
    return table


def difference_notices(table: pd.DataFrame) -> list[Notice]:
    """Warn of differences that are zero whatever the ratings."""
    if not (fixed := table[["estimate", "sd"]].fillna(0).abs().max(axis=1) < 1e-10).any():
        return []
    message = (
        f"This model makes {listing(list(table.index[fixed]))} the same in both groups, so a "
        f"difference of 0 is no finding. To compare them, fit it with {option('noise', True)}."
    )
    return [Notice("same-by-construction", message)]


def kappa_by(
    fit: Fit,
    by: str,
    values: Sequence[object] | None = None,
    *,
    at: Profile | None = None,
    ci_prob: float = 0.95,
) -> pd.DataFrame:
    """`kappa` for like raters at each value of one covariate; the table of `plot_kappa`.

    By default the values are its categories, or round numbers across its range.
    """
    study = fit.internals.bound.study
    known = study.structure.values_of(by, study.profiles)
    tables = {
        value: kappa(fit, {**(at or {}), by: value}, ci_prob=ci_prob)
        for value in (known if values is None else values)
    }
    return pd.concat(tables, names=[by])


def _as_pair(given: Profile | Sequence[Profile]) -> tuple[Profile, Profile | None]:
    if isinstance(given, Mapping):
        return given, None
    if not isinstance(given, tuple | list) or len(given) != 2:
        raise InputError(f"Give a dict of covariate values, or a pair of them, not {given!r}.")
    return given[0], given[1]


def _table(fit: Fit, quantities: Mapping[str, Quantity], ci_prob: float) -> pd.DataFrame:
    return pd.concat([fit.internals.summarise(q, ci_prob, name) for name, q in quantities.items()])


def plot_raters(fit: Fit, *, ci_prob: float = 0.95, ax: "Axes | None" = None) -> "Figure":
    """Each rater's effect, in order of size. Its table is `fit.summary("rater_effect")`."""
    table = fit.summary("rater_effect", ci_prob=ci_prob).sort_values("estimate")
    rows, labelled = np.arange(len(table)), len(table) <= _MOST_LABELS
    pitch = 0.25 if len(table) <= 30 else 0.12
    figure, (axes,) = new_panels(5.6, 1.8 + (pitch * len(table) if labelled else 6), ax=ax)
    axes.axvline(0, color="0.75", linewidth=0.8, linestyle="--")
    axes.hlines(rows, table["lower"], table["upper"], color=COLOURS[0], alpha=0.6)
    axes.plot(table["estimate"], rows, "o", color=COLOURS[0], markersize=18 * pitch)
    labels = [brief(label) for label in table.index] if labelled else []
    axes.set_yticks(rows[: len(labels)], labels, parse_math=False, fontsize=5 + 20 * pitch)
    axes.set(ylim=(-1, len(table)), ylabel="Rater")
    axes.set_xlabel("Effect on the probit scale\nrates lower ← → rates higher")
    return finish(figure, fit, interval_note("Lines are", ci_prob, True), ax)


def plot_kappa(
    fit: Fit,
    by: str,
    values: Sequence[object] | None = None,
    *,
    at: Mapping[str, object] | None = None,
    ci_prob: float = 0.95,
    ax: "Axes | None" = None,
) -> "Figure":
    """Kappa of like raters at each value of a covariate. The arguments are those of `kappa_by`."""
    table = kappa_by(fit, by, values, at=at, ci_prob=ci_prob)
    figure, (axes,) = new_panels(6.5, 4.6, ax=ax)
    titles = {
        "kappa_m_centred": "kappa_m_centred: corrected for chance",
        "kappa_m": "kappa_m: also rises as ratings crowd to one end",
    }
    for number, (name, title) in enumerate(titles.items()):
        part = table.xs(name, level=1)
        places, colour = np.arange(len(part)) + 0.14 * (number - 0.5), COLOURS[number]
        axes.vlines(places, part["lower"], part["upper"], color=colour, alpha=0.6)
        axes.plot(places, part["estimate"], "os"[number], color=colour, label=title)
    labels = [f"{value:.4g}" if isinstance(value, float) else str(value) for value in part.index]
    axes.set_xticks(
        range(len(labels)), labels, parse_math=False, rotation=45 if len(labels) > 9 else 0
    )
    axes.set_xlabel(by, parse_math=False)
    axes.set(xlim=(-0.6, len(labels) - 0.4), ylim=(0, 1), ylabel="Agreement of two like raters")
    axes.legend(frameon=False, loc="lower left", bbox_to_anchor=(0, 1))
    return finish(figure, fit, interval_note("Lines are", ci_prob, table["sd"].notna().all()), ax)


def _between(fit: Fit, first: Profile, second: Profile | None) -> dict[str, Quantity]:
    if not isinstance(fit.model, AgreementModel):
        raise InputError(f"{fit.model!r} gives no kappa. Fit an AgreementModel.")
    return agreement_between(fit.internals.bound.study, first, second)
