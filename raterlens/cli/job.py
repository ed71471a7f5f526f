"""The files that a fitting command is asked to write."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import raterlens as rl
from raterlens.cli import files
from raterlens.data.notices import require_probability


@dataclass(frozen=True)
class Job:
    """Making one checks the request, so that no fit is wasted on a slip."""

    source: Path
    method: str
    ci_prob: float
    scores: Path | None
    plot: Path | None
    plot_trace: Path | None

    def __post_init__(self) -> None:
        require_probability("--ci-prob", self.ci_prob)
        if self.plot_trace and self.method != "mcem":
            raise rl.InputError("--plot-trace goes with --method mcem.")
        files.check_outputs(self.source, self.scores, self.plot, self.plot_trace)

    def write(self, fit: "rl.Fit", draw: Callable[..., Any]) -> None:
        if self.scores:
            files.write_scores(fit, self.scores, self.ci_prob)
        if self.plot:
            files.write_picture(lambda: draw(fit, ci_prob=self.ci_prob), self.plot)
        if self.plot_trace:
            files.write_picture(lambda: rl.plot_mcem(fit), self.plot_trace)
