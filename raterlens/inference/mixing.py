"""R-hat and effective sample sizes of many quantities at once (Vehtari and others 2021).

They are ArviZ's figures, and a test holds them equal. ArviZ takes one quantity at a time and is
slow to import, which together cost more than the sampling of a small study.
"""

from typing import NamedTuple

import numpy as np
from scipy import fft
from scipy.special import ndtri

from raterlens.common.arrays import FloatArray

_TAILS = 0.05, 0.95


class Mixing(NamedTuple):
    rhat: FloatArray
    bulk_ess: FloatArray
    tail_ess: FloatArray


@np.errstate(invalid="ignore", divide="ignore")
def mixing(draws: FloatArray) -> Mixing:
    """By quantity, from draws by (quantity, chain, draw)."""
    halves = _split(draws)
    scores = _normal_scores(halves)
    folded = np.abs(halves - np.median(halves, axis=(1, 2), keepdims=True))
    below = (draws <= end for end in np.quantile(draws, _TAILS, axis=(1, 2), keepdims=True))
    return Mixing(
        rhat=np.maximum(_rhat(scores), _rhat(_normal_scores(folded))),
        bulk_ess=_effective_size(scores),
        tail_ess=np.minimum(*(_effective_size(_split(tail.astype(float))) for tail in below)),
    )


def _split(draws: FloatArray) -> FloatArray:
    half = draws.shape[-1] // 2
    return np.concatenate([draws[..., :half], draws[..., -half:]], axis=1)


def _normal_scores(draws: FloatArray) -> FloatArray:
    """Of the ranks, which tied draws share. Each is the mean of its tie's first and last place."""
    rows = draws.reshape(len(draws), -1)
    count, scores = rows.shape[1], np.empty_like(rows)
    table = ndtri((np.arange(2 * count - 1) / 2 + 5 / 8) / (count + 1 / 4))
    for row, order, own in zip(rows, rows.argsort(axis=1), scores, strict=True):
        edges = np.flatnonzero(np.concatenate([[True], np.diff(row[order]) != 0, [True]]))
        own[order] = np.repeat(table[edges[:-1] + edges[1:] - 1], np.diff(edges))
    return scores.reshape(draws.shape)


def _variances(draws: FloatArray) -> tuple[FloatArray, FloatArray]:
    """Within the chains, and of all the draws together."""
    within, length = draws.var(axis=2, ddof=1).mean(axis=1), draws.shape[2]
    return within, within * (length - 1) / length + draws.mean(axis=2).var(axis=1, ddof=1)


def _rhat(draws: FloatArray) -> FloatArray:
    within, pooled = _variances(draws)
    return np.sqrt(pooled / within)


def _effective_size(draws: FloatArray) -> FloatArray:
    """By Geyer's initial monotone sequence: sums of two autocorrelations, up to a negative one."""
    quantities, chains, length = draws.shape
    size = fft.next_fast_len(2 * length, real=True)
    spectrum = fft.rfft(draws - draws.mean(axis=2, keepdims=True), size)
    power = (spectrum.real**2 + spectrum.imag**2).mean(axis=1)
    within, pooled = (variance[:, None] for variance in _variances(draws))
    correlation = 1 - (within - fft.irfft(power, size)[:, :length] / length) / pooled
    correlation[:, 0] = 1

    pairs = correlation[:, : 2 * ((length - 1) // 2)].reshape(quantities, -1, 2).sum(axis=2)
    kept = np.logical_and.accumulate(pairs > 0, axis=1)
    kept[:, -1] = False
    following = correlation[np.arange(quantities), 2 * kept.sum(axis=1)]
    time = 2 * (np.minimum.accumulate(pairs, axis=1) * kept).sum(axis=1) - 1 + following.clip(0)
    total = chains * length
    return np.where(pooled[:, 0] > 0, total / np.maximum(time, 1 / np.log10(total)), total)
