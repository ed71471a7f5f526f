"""Results at the covariate values of each `--at`, and their differences."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import combinations
from typing import TYPE_CHECKING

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
