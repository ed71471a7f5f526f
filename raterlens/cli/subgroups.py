"""The covariate values of `--at` and `--baseline`."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import combinations
from typing import TYPE_CHECKING

import raterlens as rl

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True)
class Subgroup:
    """Kappas `at` some values; or, with `minus`, their difference from those at others."""

    at: str
    minus: str | None
    table: "pd.DataFrame"

    @property
    def title(self) -> str:
        return f"At {self.at}" + (f", minus that at {self.minus}" if self.minus else "")


def assignments(text: str, flag: str) -> dict[str, str]:
    pairs = [part.partition("=") for part in text.split(",") if part.strip()]
    if not all(equals for _, equals, _ in pairs):
        raise rl.InputError(f'{flag} is "{text}"; write it as NAME=VALUE, with commas between.')
    return {name.strip(): value.strip() for name, _, value in pairs}


def two_raters(text: str) -> tuple[dict[str, str], dict[str, str]]:
    first, _, second = text.partition(" vs ")
    return assignments(first, "--at"), assignments(second, "--at")


def evaluate(fit: "rl.Fit", requests: Sequence[str], ci_prob: float) -> list[Subgroup]:
    groups = [
        Subgroup(at, None, rl.kappa(fit, *two_raters(at), ci_prob=ci_prob)) for at in requests
    ]
    return groups + [
        Subgroup(
            at, minus, rl.kappa_difference(fit, two_raters(at), two_raters(minus), ci_prob=ci_prob)
        )
        for at, minus in combinations(requests, 2)
    ]
