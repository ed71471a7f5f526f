"""A Beta distribution from its two parameters, or from what an expert would say."""

import re
from collections.abc import Mapping
from numbers import Real
from typing import Any

import numpy as np

from raterlens.common.arrays import numbers_or_nan
from raterlens.common.notices import InputError

EXAMPLE = '"most likely 0.9, 95% sure above 0.8"'

_ALL_BUT_SURE = 1e6
_SHARE = r"(\d*\.?\d+) ?(%?)"
_SENTENCE = re.compile(
    rf"most likely {_SHARE}[,;]? (?:and )?(\d*\.?\d+) ?% sure (?:it is )?"
    rf"(above|over|below|under) {_SHARE}\.?"
)


def beta_parameters(given: Any, what: str) -> tuple[float, float]:
    """`what` names the quantity, for a message. A fixed value gets a Beta that hardly varies."""
    if (value := fixed_value(given, what)) is not None:
        return 1 + _ALL_BUT_SURE * value, 1 + _ALL_BUT_SURE * (1 - value)
    if isinstance(given, str):
        if match := _SENTENCE.fullmatch(" ".join(given.casefold().split())):
            mode, bound = (float(match[i]) / (100 if match[i + 1] else 1) for i in (1, 5))
            above = match[4] in ("above", "over")
            return _solve(mode, float(match[3]) / 100, bound, above, f'{what} is "{given}"')
    else:
        numbers = numbers_or_nan(given)
        if numbers.shape == (2,) and (np.isfinite(numbers) & (numbers > 0)).all():
            return float(numbers[0]), float(numbers[1])
    raise InputError(
        f"The prior for {what} is {given!r}; give a Beta's two positive parameters, or a sentence "
        f"such as {EXAMPLE}."
    )


def fixed_value(given: Any, what: str) -> float | None:
    """The x of {"fixed": x}; None if the prior has another form."""
    if not isinstance(given, Mapping) or list(given) != ["fixed"]:
        return None
    value = given["fixed"]
    if isinstance(value, bool) or not isinstance(value, Real) or not 0 <= float(value) <= 1:
        raise InputError(
            f"{what[:1].upper()}{what[1:]} is fixed at {value!r}; give a number from 0 to 1."
        )
    return float(value)


def _solve(mode: float, sure: float, bound: float, above: bool, said: str) -> tuple[float, float]:
    """Beta(1 + n mode, 1 + n (1 - mode)) has that mode, and n sets how sure it is."""
    from scipy.optimize import brentq
    from scipy.special import betainc

    def excess(n: float) -> float:
        below = betainc(1 + n * mode, 1 + n * (1 - mode), bound)
        return (1 - below if above else below) - sure

    if not (0 <= mode <= 1 and 0 < bound < 1 and 0.5 < sure < 1):
        fault = "Give shares between 0 and 1, and be between 50% and 100% sure."
    elif (mode <= bound if above else mode >= bound) or excess(1e9) < 0:
        fault = f"The likeliest value must itself be {'above' if above else 'below'} {bound:g}."
    elif excess(0) >= 0:
        fault = "A flat prior is already surer than that. Move the bound nearer, or give [1, 1]."
    else:
        n = brentq(excess, 0, 1e9)
        return 1 + n * mode, 1 + n * (1 - mode)
    raise InputError(f"The prior for {said}. {fault}")
