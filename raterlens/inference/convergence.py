"""Convergence of the chains, judged on the quantities that are reported."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import fft
from scipy.special import ndtri

from raterlens.common.arrays import FloatArray, Values
from raterlens.common.notices import Notice, counted, listing
from raterlens.common.options import option
from raterlens.common.workers import on_threads
from raterlens.inference.modes import disagree
from raterlens.models.core.bound import BoundModel
from raterlens.results.estimates import sample_shape

MOST_RHAT = 1.01
LEAST_ESS = 400
_CONSTANT = 1e-11
_AT_ONCE = 100_000  # numbers, so that the work stays in the processor's cache
_TAILS = 0.05, 0.95


@dataclass(frozen=True)
class Convergence:
    """The worst R-hat and effective size (bulk or tail), each with the quantity that has it."""

    max_rhat: float
    min_ess: float
    divergences: int
    worst_rhat: str
    worst_ess: str

    @property
    def mixed(self) -> bool:
        return self.max_rhat <= MOST_RHAT and self.min_ess >= LEAST_ESS

    def figures(self) -> dict[str, float]:
        """The three figures that `Fit.convergence` gives."""
        return {name: getattr(self, name) for name in ("max_rhat", "min_ess", "divergences")}


def assess(
    bound: BoundModel, draws: Values, divergences: int, added: Values | None = None
) -> Convergence:
    """Judge the chains by the quantities that vary, and by any variables that a user `added`."""
    rhats, sizes = {}, {}
    tracked = {name: q.compute(draws) for name, q in bound.quantities.items() if q.tracked}
    for name, values in ((added or {}) | tracked).items():
        values = values.reshape(*values.shape[:2], -1)
        if (varying := np.ptp(values, axis=(0, 1)) > _CONSTANT).any():
            rhats[name], sizes[name] = _diagnose(values[..., varying])
    if not rhats:  # the chains never moved
        rhats, sizes = {"everything": 99.0}, {"everything": 0.0}
    worst_rhat, worst_ess = max(rhats, key=rhats.__getitem__), min(sizes, key=sizes.__getitem__)
    return Convergence(rhats[worst_rhat], sizes[worst_ess], divergences, worst_rhat, worst_ess)


def _diagnose(values: FloatArray) -> tuple[float, float]:
    """The worst R-hat and effective size, by (chain, draw, column). A lone chain is halved."""
    if len(values) == 1:
        half = values.shape[1] // 2
        values = values[0, : 2 * half].reshape(2, half, -1)
    _, distinct = np.unique(values.sum(axis=(0, 1)), return_index=True)
    columns = np.moveaxis(values[..., distinct], -1, 0)
    blocks = np.array_split(columns, columns.size // _AT_ONCE + 1)
    rhat, bulk, tail = np.hstack([*on_threads(mixing, [b for b in blocks if len(b)])])
    # Chains that never moved have no R-hat, and must not pass for converged.
    worst = np.nan_to_num(rhat, nan=99.0).clip(max=99).max()
    return float(worst), float(np.nan_to_num(np.minimum(bulk, tail)).min())


def convergence_notices(bound: BoundModel, draws: Values, convergence: Convergence) -> list[Notice]:
    chains, length = sample_shape(draws)
    longer = f"Try longer chains, with {option('draws', 4 * max(length, 500))}"
    notices = []
    if convergence.max_rhat > MOST_RHAT:
        notices += _split_chains_notice(bound, draws)
        message = (
            f"The chains have not converged: R-hat is {convergence.max_rhat:.3f} for "
            f"{convergence.worst_rhat}, and should be at most {MOST_RHAT}. Do not report these "
            f"estimates yet. {longer}, or a simpler model."
        )
        notices.append(Notice("high-rhat", message))
    if convergence.min_ess < LEAST_ESS:
        message = (
            f"There are only {convergence.min_ess:.0f} effective draws of {convergence.worst_ess}, "
            f"where {LEAST_ESS} are needed. The estimates, and still more the ends of the "
            f"intervals, would change with another seed. {longer}."
        )
        notices.append(Notice("low-ess", message))
    if convergence.divergences:
        message = (
            f"The sampler diverged in {convergence.divergences:,} of {chains * length:,} draws. It "
            "may have missed part of the posterior, which makes intervals too narrow. Try a "
            "simpler model, or tighter priors."
        )
        notices.append(Notice("divergences", message))
    if chains == 1:
        message = (
            "A single chain cannot show whether the posterior has other modes. Use "
            f"{option('chains', 4)}."
        )
        notices.append(Notice("single-chain", message))
    return notices


def _split_chains_notice(bound: BoundModel, draws: Values) -> list[Notice]:
    """Group chains whose answers differ by more than their own spread, and give each group's."""
    answers = bound.answers(draws)
    means = {name: value.mean(axis=1) for name, value in answers.items()}
    spread = {name: np.median(value.std(axis=1), axis=0) for name, value in answers.items()}

    def mean_of(chains: list[int]) -> Values:
        return {name: value[chains].mean(axis=0) for name, value in means.items()}

    def apart(first: Values, second: Values) -> bool:
        beyond = any((np.abs(first[n] - second[n]) > 1.5 * spread[n]).any() for n in spread)
        return beyond and disagree(bound, first, second)

    groups: list[list[int]] = []
    for chain in range(len(next(iter(means.values())))):
        near = [group for group in groups if not apart(mean_of(group), mean_of([chain]))]
        if near:
            near[0].append(chain)
        else:
            groups.append([chain])
    if len(groups) == 1:
        return []
    shown = "; ".join(
        f"{bound.functions.in_words(mean_of(group))} (chain {listing(group)})" for group in groups
    )
    message = (
        f"The chains sit in {counted(len(groups), 'different solution')}, and the estimates pool "
        f"them. They are: {shown}. How many chains found each says nothing of which is likelier, "
        "so report each solution and not their average."
    )
    return [Notice("chains-disagree", message)]


class Mixing(NamedTuple):
    rhat: FloatArray
    bulk_ess: FloatArray
    tail_ess: FloatArray


@np.errstate(invalid="ignore", divide="ignore")
def mixing(draws: FloatArray) -> Mixing:
    """R-hat and effective sizes (Vehtari and others 2021), from draws by (quantity, chain, draw).

    They are ArviZ's figures, and a test holds them equal. ArviZ takes one quantity at a time and is
    slow to import, which together cost more than the sampling of a small study.
    """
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
    """The normal scores of the draws' ranks. Tied draws share the mean of their places."""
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
    """Effective sample sizes, by Geyer's initial monotone sequence of paired autocorrelations."""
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
