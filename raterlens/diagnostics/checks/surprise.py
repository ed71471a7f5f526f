"""Set observed values beside their replicates, and decide which are out of line."""

import warnings
from typing import Any

import numpy as np
import pandas as pd
import scipy  # which imports its statistics only when they are used

from raterlens.common.arrays import FloatArray

FALSE_DISCOVERY_RATE = 0.05
_TIE = 1e-9


def against_replicates(
    observed: FloatArray,
    replicates: FloatArray,
    index: pd.Index,
    grain: Any,
    ci_prob: float,
    low_only: bool = False,
) -> pd.DataFrame:
    """`observed`, `expected`, the band from `lower` to `upper`, `p_value` and `flagged`.

    `replicates` is by (replicate, value). Each band is for its own value, so one in twenty lies
    outside by chance. Flags allow for the number of values, by Benjamini and Hochberg's rule.
    """
    observed = np.broadcast_to(observed, replicates.shape)
    with warnings.catch_warnings(action="ignore", category=RuntimeWarning):  # all undefined
        table = pd.DataFrame(
            {"observed": observed.mean(axis=0), "expected": np.nanmean(replicates, axis=0)}, index
        )
        tails = [(1 - ci_prob) / 2, (1 + ci_prob) / 2]
        table["lower"], table["upper"] = np.nanquantile(replicates, tails, axis=0)
        p_value = _tail(observed - replicates, grain)
        if not low_only:
            p_value = 2 * np.minimum(p_value, _tail(replicates - observed, grain))
    table["p_value"] = p_value.clip(max=1)
    known = table["p_value"].notna().to_numpy()
    flagged = np.zeros(len(table), dtype=bool)
    if known.any():
        adjusted = scipy.stats.false_discovery_control(table["p_value"][known])
        flagged[known] = adjusted <= FALSE_DISCOVERY_RATE
    return table.assign(flagged=flagged)


def _tail(excess: FloatArray, grain: Any) -> FloatArray:
    """The chance that `excess` is not negative, from its replicates.

    If none of them reaches zero, an exponential tail carries on from the nearest. It is heavier
    than a normal's, and without it no single value among hundreds could ever be flagged.
    """
    count = np.isfinite(excess).sum(axis=0)
    share = (1 + (excess >= -_TIE).sum(axis=0)) / (1 + count)
    scale = np.maximum(np.nanstd(excess, axis=0) / 2, grain)
    return share * np.exp(np.minimum(np.nanmax(excess, axis=0), 0) / scale).clip(1e-300)
