"""Priors in words."""

import numpy as np
import pymc as pm
from pymc.logprob.abstract import MeasurableOp
from pymc.printing import str_for_dist
from pytensor.compile import Mode
from pytensor.graph.traversal import ancestors

from raterlens.common.arrays import FloatArray, Tensor
from raterlens.models.priors.elicitation import beta_parameters
from raterlens.models.priors.stated import ACCURACIES, Priors

# By the name of PyMC's Op: the words, with a place for each of the distribution's parameters.
_FAMILIES = {
    "dirichlet": "Dirichlet({0})",
    "beta": "Beta({0}, {1})",
    "halfnormal": "half-normal({1})",
    "normal": "normal({0}, {1})",
    "t": "Student-t({0} degrees of freedom; {1}, {2})",
    "gamma": "Gamma(shape {0}, scale {1})",
    "exponential": "exponential(mean {0})",
    "PooledScales": "half-normal({0}) for their geometric mean, with normal(0, {1}) deviations of "
    "each class's log",
    "ZeroSumNormal": "normal(0, {0})",
    "PooledDirichlet": "Dirichlet({0}) for the typical rater, with normal(0, {1}) deviations of "
    "each rater's logs",
}


def describe_prior(variable: Tensor) -> list[str]:
    """Such as "Beta(2, 2)", for each entry of the first axis; just one if they are all alike."""
    op = variable.owner.op
    if op.name not in _FAMILIES:
        return [str_for_dist(variable, include_params=True)]
    parameters = list(op.dist_params(variable.owner))
    values: list[FloatArray] = pm.draw(parameters, mode=Mode("py", optimizer=None))
    # Each parameter as a text for each independent row or entry of the variable.
    texts = [
        np.vectorize(_numbers, signature="(k)->()", otypes=[object])(v if core else v[..., None])
        for v, core in zip(map(np.asarray, values), op.ndims_params, strict=True)
    ]
    for i, parameter in enumerate(parameters):
        if parents := _random_parents(parameter):
            texts[i] = f"a function of {' and '.join(parents)}"
    entries = np.atleast_1d(np.frompyfunc(_FAMILIES[op.name].format, len(texts), 1)(*texts))
    names = [" or ".join(dict.fromkeys(np.ravel(block))) for block in entries]
    return names if len(set(names)) > 1 else names[:1]


def _random_parents(parameter: Tensor) -> list[str]:
    random = [v for v in ancestors([parameter]) if v.owner and isinstance(v.owner.op, MeasurableOp)]
    return sorted(v.name.replace("_", " ") for v in random if v.name)


def _numbers(row: FloatArray) -> str:
    return ", ".join(f"{x:.3g}" for x in row)


def stated_prior_notes(priors: Priors, classes: int) -> list[str]:
    """The user's own Beta priors with their 95% ranges, so that a mistake in one shows."""
    from scipy.special import betaincinv

    parts = []
    for name in ("prevalence", *ACCURACIES) if classes == 2 else ():
        for label, value in priors.by_label(name).items():
            if label in priors.fixed(name):
                continue
            a, b = beta_parameters((value, value) if isinstance(value, float) else value, name)
            low, high = betaincinv(a, b, [0.025, 0.975])
            what = f"{name} of {label}" if label else name
            parts.append(f"{what}, Beta({a:.4g}, {b:.4g}), 95% within {low:.2f} to {high:.2f}")
    return [f"Your priors: {'; '.join(parts)}."] if parts else []


def fixed_notes(priors: Priors) -> list[str]:
    parts = [
        f"{f'{name} of {label}' if label else name} at {value:g}"
        for name in priors
        for label, value in priors.fixed(name).items()
    ]
    return [f"Taken as known exactly: {'; '.join(parts)}."] if parts else []


def at_means_note(what: str) -> str:
    """For a prevalence that is fixed or has a prior, in a model with covariates on it."""
    return (
        f"{what} is that of a subject at the covariates' means. The prevalence reported is the "
        "mean over the subjects, and may differ."
    )
