"""A paper's table or figure as we reproduce it, and how much of its study to run."""

import re
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple
from zlib import crc32

import numpy as np
import pandas as pd

from raterlens.common.notices import InputError, Notice, require_count
from raterlens.common.options import option
from raterlens.studies.replicate import Recipe
from raterlens.studies.result import Study
from raterlens.studies.running import run

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Entry(NamedTuple):
    """One printed figure, and ours with its Monte-Carlo `error`."""

    row: str
    column: str
    paper: float
    ours: float
    paper_sd: float = np.nan
    sd: float = np.nan
    error: float = np.nan
    truth: float = np.nan
    fits: float = np.nan
    failed: float = np.nan


@dataclass(frozen=True)
class Exhibit:
    """A paper's table or figure, beside ours.

    `method` says how ours was made, with any setting that the paper leaves out.
    """

    title: str
    method: str
    table: pd.DataFrame | None = None
    draw: Callable[[], "Figure"] | None = None

    def rows(self) -> list[list[str]]:
        """A header, then each of the paper's rows above ours. A figure has none."""
        if self.table is None:
            return []
        names = list(self.table.index.unique("column"))
        counted = bool(self.table["failed"].notna().any())
        rows = [["", "", *names, *(["failed"] if counted else [])]]
        for label, part in self.table.groupby("row", sort=False):
            part = part.droplevel("row").reindex(names)
            paper = [_cell("g", e.paper, e.paper_sd) for e in part.itertuples()]
            ours = [_cell(_form(e.ours, e.error), e.ours, e.sd, e.error) for e in part.itertuples()]
            rows.append([label, "paper", *paper, *([""] if counted else [])])
            rows.append(
                ["", "ours", *ours, *([_cell("g", part["failed"].max())] if counted else [])]
            )
        return rows


def tabled(title: str, method: str, entries: Iterable[Entry]) -> Exhibit:
    return Exhibit(title, method, pd.DataFrame(entries).set_index(["row", "column"]))


def mean_entry(row: str, column: str, paper: tuple[float, float], study: Study, *key: str) -> Entry:
    """The mean and spread of an estimate. `key` is its model, quantity and label."""
    found = study._summary.reindex([key]).iloc[0]
    mean, sd, error, truth = found[["mean", "sd", "bias_error", "truth"]]
    failed = int((study.failures["model"] == key[0]).sum())
    fits = len(study._records) - failed
    return Entry(row, column, paper[0], mean, paper[1], sd, error, truth, fits, failed)


def choice_entry(row: str, column: str, paper: float, study: Study, *key: str) -> Entry:
    """How often a model is picked. `key` is the criterion and the model."""
    found = study.selection().reindex([key]).iloc[0]
    fits = np.nan_to_num(found["replicates"])
    failed = len(study._records) - fits
    share, error = found["share"], found["share_error"]
    return Entry(row, column, paper, share, error=error, fits=fits, failed=failed)


def _form(value: float, error: float) -> str:
    """The format of a figure. Exact log-likelihoods get as many places as the papers print."""
    return ".2f" if abs(value) > 100 else ".4f" if value < -1 and np.isnan(error) else ".3f"


def _cell(form: str, value: float, sd: float = np.nan, error: float = np.nan) -> str:
    parts = zip(("{}", " ({})", " ± {}"), (value, sd, error), strict=True)
    return "".join(frame.format(format(x, form)) for frame, x in parts if np.isfinite(x))


@dataclass(frozen=True)
class Effort:
    """How to run a paper's studies: on the usual replicates, the paper's if `full`, or as given."""

    replicates: int | None = None
    full: bool = False
    seed: int = 0
    workers: int | None = None
    scheduler: str | None = None
    folder: Path | None = None
    progress: bool = True
    studies: dict[str, Study] = field(default_factory=dict)

    def __post_init__(self) -> None:
        require_count("seed", self.seed, 0)
        if self.replicates is not None:
            require_count("replicates", self.replicates, 2)
            if self.full:
                raise InputError(f"Give {option('replicates')} or {option('full')}, not both.")

    def count(self, usual: int, papers: int) -> int:
        if self.replicates is not None:
            return self.replicates
        return papers if self.full else usual

    def study(self, name: str, recipe: Recipe, replicates: int) -> Study:
        """Run one scenario.

        Each scenario has a seed of its own, and is run once however many exhibits use it.
        """
        if name not in self.studies:
            seed = crc32(f"{self.seed} {name}".encode())
            request = replace(recipe.request, seed=seed, standard_errors=False)
            recipe = replace(recipe, request=request)
            stem = re.sub(r"[^a-z0-9.]+", "-", name.lower()).strip("-")
            path = self.folder / f"{stem}.jsonl" if self.folder else None
            label = name if self.progress else None
            self.studies[name] = run(recipe, replicates, self.workers, self.scheduler, path, label)
        return self.studies[name]

    @property
    def warnings(self) -> list[Notice]:
        """Warnings of failed fits. The papers give no intervals, so none is warned of."""
        return [
            Notice(notice.code, f"{name}: {notice.message}")
            for name, study in self.studies.items()
            for notice in study.warnings
            if notice.code == "failed-fits"
        ]


type Parts = dict[str, Callable[[Effort], Exhibit]]
