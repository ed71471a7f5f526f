"""The covariate values of `--at` and `--baselines`."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import combinations
from typing import TYPE_CHECKING

import raterlens as rl

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True)
class Subgroup:
    """A table `at` some values; or, with `minus`, their difference from those at others."""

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


def evaluate(
    requests: Sequence[str],
    single: Callable[[str], "pd.DataFrame"],
    contrast: Callable[[str, str], "pd.DataFrame"],
) -> list[Subgroup]:
    """Each request's table, then the difference of each pair."""
    groups = [Subgroup(at, None, single(at)) for at in requests]
    return groups + [
        Subgroup(at, minus, contrast(at, minus)) for at, minus in combinations(requests, 2)
    ]
