"""What the models learn from studies whose truth is known, each study being left out in turn."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from scipy.special import expit, logit

import raterlens as rl
from raterlens.models.core.quantity import Allowance
from raterlens.models.parts.layout import level_scores
from validation.known_truth import KnownStudy, Record

_VAGUE = {"prevalence_odds_ratio": (0.02, 50), "class_share": (0.02, 0.98), "sd_ratio": (0.1, 10)}


def measure(studies: Sequence[KnownStudy], number: int) -> list[float]:
    """One study's three parameters, in logs and logits, from a fit with all of its truth."""
    ratings, model = studies[number].ratings, rl.AccuracyModel(allowance=False, priors=_VAGUE)
    values = rl.fit(model, ratings, chains=2, draws=300, progress=False).parameters
    rate = (values["level_use"] * level_scores(ratings)).sum(axis=-1).mean()
    return [
        float(values["logit_prevalence"] - logit(rate)),
        float(values["logit_share"] - values["log_typical_loading"]),
        float(values["log_ratio"]),
    ]


def learned(measures: Sequence[Sequence[float]]) -> dict[str, tuple[float, ...]]:
    """For each, the 95% range of the normal with the studies' mean and standard deviation."""
    mean, sd = np.mean(measures, axis=0), np.std(measures, axis=0, ddof=1)
    ends = mean[:, None] + np.outer(sd, [-1.96, 1.96])
    pairs = zip(_VAGUE, (np.exp, expit, np.exp), ends, strict=True)
    return {name: tuple(float(f"{x:.2g}") for x in back(pair)) for name, back, pair in pairs}


def neighbours(default: Allowance, with_seen: bool = True) -> list[Allowance]:
    """The allowances to choose among: the default, with more or fewer look-alikes and doubt."""
    return [
        default._replace(
            unseen=default.unseen * more,
            seen=default.seen * more**with_seen,
            spread=default.spread * wider,
        )
        for more in (0.5, 1, 2)
        for wider in (0.8, 1, 1.25)
    ]


def best_for_the_others(records: Sequence[Sequence[Record]], *losses: str) -> list[int]:
    """For each study, the place of the allowance with the least of these losses over the others.

    `records` are by study and then by allowance.
    """
    table = pd.DataFrame([pd.DataFrame(own).reindex(columns=losses).sum(axis=1) for own in records])
    return (table.sum() - table).idxmin(axis=1).tolist()
