"""Make the user's priors and fixed values hold for the true classes too.

The first stage has used each prior already. The second adds doubt and verified subjects, so the
prior is applied again, but only as far as a figure no longer follows from the first stage.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy.special import betaincinv, logit

from raterlens.common.arrays import FloatArray, Values
from raterlens.models.core.quantity import Stated

_EDGE = 1e-4  # in logits, a share counts as no nearer than this to 0 or 1
_PASSES = 10  # over figures that share a row, and so move each other


def figure(stated: Stated, tallies: Values) -> FloatArray:
    """The figure that the user stated a prior for, from tallies with any leading axes."""
    return _row(stated, tallies) @ stated.counted


def _row(stated: Stated, tallies: Values) -> FloatArray:
    place: Any = ..., *stated.place, slice(None)
    return tallies[stated.tally][place]


def target(stated: Stated, draws: Values, latent: Values) -> FloatArray:
    """The values that the figure's draws should take, in rising order.

    `latent` has the first stage's tallies for the same draws.
    """
    counted, before = figure(stated, draws), figure(stated, latent)
    if stated.beta is None:
        return np.sort(before)
    own = _beta_like(counted)
    # The share of what the draws know of the figure that came from the prior.
    inherited = (
        min(sum(stated.beta) / _beta_like(before).sum(), 1) * _correlation(counted, before) ** 2
    )
    # The draws hold half a subject on either side, as a prior of their own.
    a, b = own + (1 - inherited) * (np.array(stated.beta) - 0.5).clip(-own / 2)
    return betaincinv(a, b, (np.arange(len(counted)) + 0.5) / len(counted))


def moved_coefficients(
    coefficients: FloatArray, stated: Sequence[Stated], targets: Sequence[FloatArray], draws: Values
) -> FloatArray:
    """Coefficients by (coefficient, draw), moved by regression as the figures reach their targets.

    So the subjects' chances, and all the other figures, follow what was stated.
    """
    figures = np.array([figure(own, draws) for own in stated])
    wanted = np.array([*map(_by_rank, figures, targets)])
    now, wanted = (logit(x.clip(_EDGE, 1 - _EDGE)) for x in (figures, wanted))
    centred = now - now.mean(axis=1, keepdims=True)
    slopes = np.linalg.lstsq(centred.T, coefficients.T, rcond=1e-3)[0]
    return coefficients + slopes.T @ (wanted - now)


def hold(
    stated: Sequence[Stated], targets: Sequence[FloatArray], estimate: Values, draws: Values
) -> None:
    """Put each figure exactly at its target, in place. The estimate becomes the target's median."""
    wanted = [
        _by_rank(figure(own, draws), values) for own, values in zip(stated, targets, strict=True)
    ]
    for _ in range(_PASSES):
        for own, values in zip(stated, wanted, strict=True):
            _set(own, draws, values)
            _set(own, estimate, np.array(np.median(values)))


def _set(stated: Stated, tallies: Values, value: FloatArray) -> None:
    row = _row(stated, tallies)
    for part, total in ((stated.counted, value), (~stated.counted, 1 - value)):
        shares = row[..., part] + 1e-300
        row[..., part] = shares / shares.sum(axis=-1, keepdims=True) * total[..., None]


def _by_rank(values: FloatArray, rising: FloatArray) -> FloatArray:
    return rising[values.argsort(kind="stable").argsort()]


def _beta_like(shares: FloatArray) -> FloatArray:
    """The parameters of the Beta with the same mean and variance."""
    mean = shares.mean().clip(1e-9, 1 - 1e-9)
    size = max(mean * (1 - mean) / max(shares.var(), 1e-18) - 1, 0.1)
    return size * np.array([mean, 1 - mean])


def _correlation(first: FloatArray, second: FloatArray) -> float:
    return float(np.cov(first, second, ddof=0)[0, 1] / max(first.std() * second.std(), 1e-18))
