"""Sample the posterior, and go on until the checks pass or more effort is pointless."""

from dataclasses import dataclass, replace

import numpy as np

from raterlens.backend.chains import Chain, Settings, run_chains
from raterlens.common.arrays import FloatArray, Values
from raterlens.common.notices import InputError
from raterlens.common.options import option
from raterlens.common.progress import progress_bar
from raterlens.inference.convergence import LEAST_ESS, MOST_RHAT, Convergence, assess
from raterlens.inference.density import Density
from raterlens.models.core.bound import BoundModel
from raterlens.results.estimates import REORDERING

_TUNE, _ACCEPT = 500, 0.85
_RETUNE = 300  # for chains that go on from where they were
_ACCEPT_WITH_MANY_CLASSES = 0.93
_ACCEPT_ON_RIDGES, _MOST_FOR_LOW_RANK = 0.9, 100
_PILOT = Settings(draws=5, tune=60, target_accept=0.8)
_CAUTIOUS_ACCEPTS = (0.95, 0.99)
_RARE = 1e-3  # of the draws. With no more divergences than this, only their own chains run again
_MOST_DRAWS = 8000
_MOST_NUMBERS = 20_000_000  # in the draws that a user asks for; what follows from them is far more
_MOST_WORK = 6e9  # about two minutes of one core
_HOPELESS_RHAT = 1.2


@dataclass(frozen=True)
class Sample:
    draws: Values  # (chain, draw, ...)
    statistics: dict[str, np.ndarray]
    convergence: Convergence


def sample(
    density: Density, chains: int, draws: int | None, rng: np.random.Generator, progress: bool
) -> Sample:
    """Chains from scattered starts. Without a number of `draws`, they lengthen as needed."""
    bound = density.bound
    if draws and chains * draws * bound.space.size > _MOST_NUMBERS:
        raise InputError(
            f"{chains * draws:,} draws of {bound.space.size:,} parameters would not fit in memory: "
            f"the limit is {_MOST_NUMBERS // bound.space.size:,} draws in all. Give fewer "
            f"{option('draws')} or {option('chains')}."
        )
    settings = Settings(draws or bound.settings.first_draws, _TUNE, _ACCEPT)
    if bound.settings.has_ridges and bound.space.size <= _MOST_FOR_LOW_RANK:
        settings = replace(settings, target_accept=_ACCEPT_ON_RIDGES, adaptation="low_rank")

    steps: list[float] = []

    def run(label: str, starts: list[FloatArray], settings: Settings) -> list[Chain]:
        total = len(starts) * (settings.tune + settings.draws)
        with progress_bar(label, total, progress) as report:
            runs = run_chains(density.evaluator, starts, settings, rng, report)
        steps.extend(chain.statistics["n_steps"].mean() * total / len(runs) for chain in runs)
        return runs

    starts = [bound.to_free(bound.random_start(rng, for_chain=True)) for _ in range(chains)]
    if len(bound.coords.get("class", ())) > 2:
        # The first wild steps shuffle many classes. Sorting them early saves whole reruns.
        starts = [_last_point(bound, chain) for chain in run("Settling", starts, _PILOT)]
        settings = replace(settings, target_accept=_ACCEPT_WITH_MANY_CLASSES)
    runs = run("Sampling", starts, settings)

    # A chain in the mirror image has sampled under the wrong class's prior. Where truth or priors
    # name the classes it is another mode, and is left only for a higher one.
    named = bound.priors_order_classes or bound.uses_truth
    if mirrored := [i for i, chain in enumerate(runs) if _is_mirrored(bound, chain, named)]:
        ends = (bound.from_free(runs[i].points[-1]) for i in mirrored)
        starts = [bound.to_free(bound.relabel(end, [] if named else None)) for end in ends]
        again = run("Sampling in class order", starts, settings)
        for i, chain in zip(mirrored, again, strict=True):
            if not named or chain.statistics["lp"].mean() > runs[i].statistics["lp"].mean():
                runs[i] = chain

    accepts = list(_CAUTIOUS_ACCEPTS)
    while True:
        result = _gather(bound, runs)
        convergence, length = result.convergence, len(runs[0].points)
        starts = [_last_point(bound, chain) for chain in runs]
        spent = sum(steps) * bound.gradient_cost / _MOST_WORK
        if spent > 1:
            return result
        if convergence.divergences and accepts and spent < 0.5:  # a rerun throws the draws away
            settings = replace(settings, draws=length, target_accept=accepts.pop(0))
            rare = convergence.divergences <= _RARE * length * chains
            redone = [i for i, c in enumerate(runs) if c.statistics["diverging"].any() or not rare]
            again = run("Sampling with smaller steps", [starts[i] for i in redone], settings)
            runs = [again.pop(0) if i in redone else chain for i, chain in enumerate(runs)]
        elif (
            not (draws or convergence.mixed)
            and length < _MOST_DRAWS
            and convergence.max_rhat < _HOPELESS_RHAT
        ):
            # Effective draws grow with the length, and R-hat's excess falls with it.
            shortfall = max(
                LEAST_ESS / max(convergence.min_ess, 1),
                (convergence.max_rhat - 1) / (MOST_RHAT - 1),
            )
            further = min(
                100 * int(length * np.clip(1.3 * shortfall - 1, 0.5, 1) / 100), _MOST_DRAWS - length
            )
            more = run(
                "Sampling further", starts, replace(settings, draws=max(further, 100), tune=_RETUNE)
            )
            runs = [_joined(*pair) for pair in zip(runs, more, strict=True)]
        else:
            return result


def _is_mirrored(bound: BoundModel, chain: Chain, named: bool) -> bool:
    ordered = bound.ascending if named else bound.in_order
    return float(ordered(bound.from_free(chain.points)).mean()) < 0.5


def _ordered(bound: BoundModel, values: Values) -> Values:
    return values if bound.priors_order_classes else bound.relabel(values)


def _last_point(bound: BoundModel, chain: Chain) -> FloatArray:
    return bound.to_free(_ordered(bound, bound.from_free(chain.points[-1])))


def _joined(first: Chain, second: Chain) -> Chain:
    statistics = {k: np.concatenate([v, second.statistics[k]]) for k, v in first.statistics.items()}
    return Chain(np.concatenate([first.points, second.points]), statistics)


def _gather(bound: BoundModel, chains: list[Chain]) -> Sample:
    sampled = bound.from_free(np.stack([chain.points for chain in chains]))
    draws = _ordered(bound, sampled)
    statistics = {k: np.stack([c.statistics[k] for c in chains]) for k in chains[0].statistics}
    if any((draws[name] != value).any() for name, value in sampled.items()):
        both = bound.graph.log_priors({k: np.stack([v, draws[k]]) for k, v in sampled.items()})
        statistics[REORDERING] = np.sum([raw - shown for raw, shown in both.values()], axis=0)
    return Sample(draws, statistics, assess(bound, draws, int(statistics["diverging"].sum())))
