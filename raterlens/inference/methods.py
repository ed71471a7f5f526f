"""The fitting methods. Each takes a density and returns an `Outcome`."""

from dataclasses import dataclass, field

import numpy as np

from raterlens.data.arrays import Values
from raterlens.data.notices import InputError, Notice
from raterlens.inference.bootstrap import bootstrap_notices, bootstrap_points
from raterlens.inference.delta import probe_points
from raterlens.inference.density import Density
from raterlens.inference.modes import Mode, climb_in_order, find_modes, mode_notices
from raterlens.inference.optimise import LARGEST_SCALE
from raterlens.inference.uncertainty import Knowledge
from raterlens.models.bound import BoundModel


@dataclass(frozen=True)
class Request:
    method: str
    seed: int
    draws: int | None
    chains: int
    starts: int | None
    bootstrap: int
    progress: bool


@dataclass(frozen=True)
class Outcome:
    knowledge: Knowledge
    modes: list[Mode]
    notices: list[Notice]
    convergence: dict[str, float] = field(default_factory=dict)
    statistics: dict[str, np.ndarray] = field(default_factory=dict)


def by_optimising(density: Density, request: Request) -> Outcome:
    """Maximum likelihood, or the mode of the posterior density of the parameters themselves."""
    bound, rng = density.bound, np.random.default_rng(request.seed)
    with_prior = request.method == "map"
    if with_prior:
        _require_bounded_priors(bound)
    pinned = with_prior and bound.prior_pins_classes
    target = "mode" if with_prior else "likelihood"
    modes = _search(density, target, pinned, request, rng)
    best = modes[0].point
    if bound.quadrature != "auto":
        best = climb_in_order(density, best, pinned)
    optimum = bound.unpack(best)
    notices = mode_notices(bound, modes, "log posterior" if with_prior else "log-likelihood")
    notices += _order_notices(bound, optimum) if pinned else []
    if (best[bound.space.coordinates == "log"] > np.log(LARGEST_SCALE - 1)).any():
        message = (
            f"A scale ran to its limit of {LARGEST_SCALE:g}, so the estimates are not at a true "
            "maximum. This happens when raters agree perfectly on a group of subjects. "
            "Use --method nuts, whose priors keep it finite."
        )
        notices.append(Notice("unbounded-scale", message))

    if request.bootstrap:
        points = bootstrap_points(density, modes, pinned, request.bootstrap, rng, request.progress)
        knowledge = Knowledge(optimum, draws=bound.unpack(points[None]))
        return Outcome(knowledge, modes, notices + bootstrap_notices(request.bootstrap))
    probes = probe_points(density, best)
    if isinstance(probes, Notice):
        return Outcome(Knowledge(optimum), modes, [*notices, probes])
    return Outcome(Knowledge(optimum, probes=bound.unpack(probes)), modes, notices)


def by_sampling(density: Density, request: Request, identified: bool) -> Outcome:
    """NUTS, beside a search for the likelihood's peaks, which the chains alone may not show."""
    # nutpie and ArviZ take over a second to import, which the other methods need not wait for.
    from raterlens.inference.convergence import convergence_notices
    from raterlens.inference.nuts import sample

    bound = density.bound
    search_rng, rng = np.random.default_rng(request.seed).spawn(2)
    modes = _search(density, "likelihood", False, request, search_rng) if identified else []
    result = sample(density, request.chains, request.draws, rng, request.progress)

    notices = convergence_notices(bound, result.draws, result.convergence)
    notices += _order_notices(bound, result.draws) if bound.prior_pins_classes else []
    if modes:
        answers = {k: v.mean(axis=(0, 1)) for k, v in bound.answers(result.draws).items()}
        notices += mode_notices(bound, modes, "log-likelihood", answers)
    figures = {k: getattr(result.convergence, k) for k in ("max_rhat", "min_ess", "divergences")}
    return Outcome(Knowledge(draws=result.draws), modes, notices, figures, result.statistics)


def _search(
    density: Density, target: str, pinned: bool, request: Request, rng: np.random.Generator
) -> list[Mode]:
    """Aim the density and find its peaks, always by the accurate rule: a fixed one invents some."""
    bound = density.aim(target).bound
    if bound.quadrature != "auto":
        density = Density(bound.model._bind(bound.ratings, refinement=1)).aim(target)
    return find_modes(density, pinned, request.starts, rng, request.progress)


def _require_bounded_priors(bound: BoundModel) -> None:
    for parameter in bound.space.parameters:
        if not parameter.bounded_prior:
            raise InputError(
                f"The prior for {parameter.name!r} has a number below 1, so its density has no "
                "maximum. Use numbers of at least 1, or method='nuts'."
            )


def _order_notices(bound: BoundModel, values: Values) -> list[Notice]:
    if bound.in_order(values).mean() > 0.95:
        return []
    message = (
        "Your priors say which class is which, but a later class often has the lower ratings. "
        "Check that the priors, and the order of the levels, are the right way round."
    )
    return [Notice("classes-reversed", message)]
