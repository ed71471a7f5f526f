"""The experts' count of positive calls as an imperfect reference (Zhang, Chen and Albert 2012)."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import scipy  # which imports its optimisers only when they are used
from scipy.special import log_softmax

from raterlens.common.arrays import FloatArray
from raterlens.common.notices import InputError
from raterlens.common.options import option
from raterlens.data.rearranging import select_ratings
from raterlens.likelihood.design import Panel
from raterlens.models.experts import ExpertOptions
from raterlens.models.parts.layout import ClassLayout


def default_coefficients(experts: int) -> tuple[float, float, float]:
    """Zhang's (-4.5, 0.1, 0.2) for four experts, as a curve in the share of positive calls."""
    return -4.5, 0.1 * (4 / experts), 0.2 * (4 / experts) ** 2


def reference_table(coefficients: Sequence[float], experts: int) -> FloatArray:
    """P(t of the experts call positive | diseased), for t = 0, ..., `experts`.

    With coefficients (g0, g1, g2), the odds of each lower count against all calling positive are
    exp(g0 + g1 t + g2 t^2).
    """
    return np.exp(log_softmax(_powers(experts) @ np.asarray(coefficients, dtype=float)))


def fit_reference(table: Sequence[float]) -> tuple[float, ...]:
    """The coefficients whose `reference_table` best fits a table of counts or probabilities.

    The table is by the number of experts who call a diseased subject positive, from none to all.
    The fit is by maximum likelihood, as in Zhang's Web Appendices E and F.
    """
    shares = np.array(table, dtype=float)
    if (
        shares.ndim != 1
        or len(shares) < 2
        or not ((shares >= 0).all() and 0 < shares.sum() < np.inf)
    ):
        raise InputError(f"The table is {table!r}; give a count for each of 0, 1, 2, ... calls.")
    shares, powers = shares / shares.sum(), _powers(len(shares) - 1)

    def loss(coefficients: FloatArray) -> tuple[float, FloatArray]:
        logs = log_softmax(powers @ coefficients)
        return -shares @ logs, (np.exp(logs) - shares) @ powers

    return tuple(
        scipy.optimize.minimize(loss, np.zeros(3), jac=True, method="BFGS", tol=1e-10).x.tolist()
    )


def _powers(experts: int) -> FloatArray:
    powers = np.vander(np.arange(experts + 1.0), 3, increasing=True)
    powers[-1] = 0
    return powers


def expert_panel(study: ClassLayout, experts: Sequence[str], table: FloatArray) -> Panel:
    """The panel whose count of positive calls has the chance `table[class, count]`."""
    ratings, codes = study.ratings, study.ratings.codes
    seats = np.array([experts.index(r) if r in experts else -1 for r in ratings.raters])[
        codes.rater
    ]
    if select_ratings(ratings, np.flatnonzero(seats >= 0)).codes.count_repeats():
        raise InputError(
            "An expert rated a subject more than once, so the count of positive calls is not "
            f"defined. Keep one call of each, or use {option('joint', True)}."
        )
    panel = Panel(table, codes.by_subject(seats))
    calls, positives = panel.counts(
        codes.by_subject(codes.level), study.design.subjects, len(ratings.subjects)
    )
    ruled_out = np.isinf(panel.log_chances[calls, positives])
    if (impossible := np.flatnonzero(ruled_out.all(axis=1))).size:
        i = impossible[0]
        raise InputError(
            f'Subject "{ratings.subjects[i]}" has {positives[i]} positive calls of {calls[i]}, '
            "which the reference rules out in both classes. Check the calls, or give that count "
            f"some chance in {option('reference_table')}."
        )
    if (
        barred := np.flatnonzero((ruled_out | np.isinf(study.design.log_factors)).all(axis=1))
    ).size:
        i = barred[0]
        raise InputError(
            f'The reference rules out the truth of subject "{ratings.subjects[i]}", who is in '
            f"class {study.verified[i]} with {positives[i]} positive calls of {calls[i]}. Check "
            f"both, or give that count some chance in {option('reference_table')}."
        )
    return panel


def count_chances(model: ExpertOptions) -> FloatArray:
    """The model's reference: P(count of positive calls | class), by (class, count)."""
    if model.reference_table is None:
        count = len(model.experts)
        table = reference_table(model.reference or default_coefficients(count), count)
    else:
        table = np.array(model.reference_table)
    table = table / table.sum(axis=-1, keepdims=True)
    return table if table.ndim > 1 else np.stack([table[::-1], table])


def is_mirrored(model: ExpertOptions) -> bool:
    """Whether the reference for the healthy is the mirror image of that for the diseased."""
    healthy, diseased = count_chances(model)
    return bool(np.allclose(healthy[::-1], diseased))


def other_references(model: Any, given: Any) -> dict[str, Any]:
    """The model under other references, by label: those given, or some about its own."""
    (healthy, diseased), count = count_chances(model), len(model.experts)
    if given is None and not is_mirrored(model):
        # Each class has coefficients of its own, for the count of right calls. Both are varied.
        varied, models = (
            (_varied(fit_reference(row.tolist())) for row in (healthy[::-1], diseased)),
            {},
        )
        for of_healthy, of_diseased in zip(*varied, strict=True):
            rows = reference_table(of_healthy, count)[::-1], reference_table(of_diseased, count)
            label = f"{_label(of_diseased)}; healthy {_label(of_healthy)}"
            models[label] = replace(model, reference_table=rows)
        return models
    if given is None and model.reference_table:
        given = _varied(fit_reference(diseased.tolist()))
    elif given is None:
        given = _varied(model.reference or default_coefficients(count))
    others = [replace(model, reference=g, reference_table=None) for g in given]
    return {_label(other.reference): other for other in others}


def _varied(coefficients: Sequence[float]) -> list[tuple[float, float, float]]:
    g0, g1, g2 = coefficients
    return [(g0 + move, g1, g2 * part) for part in (1, 0.5) for move in (-1, 0, 1)]


def _label(coefficients: Sequence[float]) -> str:
    return ", ".join(f"{g:.3g}" for g in coefficients)
