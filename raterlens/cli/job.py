"""The flags that commands share, as records that can act on them."""

import inspect
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, wraps
from typing import Any

import raterlens as rl
from raterlens.cli import files, options
from raterlens.data.notices import require_probability


@dataclass(frozen=True)
class Reading:
    file: options.File
    layout: options.Layout = "auto"
    subject: options.Subject = None
    rater: options.Rater = None
    rating: options.Rating = None
    count: options.Count = None
    levels: options.Levels = None
    json: options.Json = False

    @cached_property
    def ratings(self) -> "rl.Ratings":
        return rl.read_ratings(
            self.file,
            layout=self.layout,
            subject=self.subject,
            rater=self.rater,
            rating=self.rating,
            count=self.count,
            levels=None if self.levels is None else self.levels.split(","),
        )


@dataclass(frozen=True)
class Fitting(Reading):
    method: options.Method = "nuts"
    seed: options.Seed = 0
    draws: options.Draws = None
    chains: options.Chains = None
    starts: options.Starts = None
    bootstrap: options.Bootstrap = 0
    schedule: options.Schedule = "adaptive"
    ci_prob: options.CiProb = 0.95

    @property
    def arguments(self) -> dict[str, Any]:
        """As `fit` takes them."""
        names = ("method", "seed", "draws", "chains", "starts", "bootstrap", "schedule")
        return {name: getattr(self, name) for name in names}


@dataclass(frozen=True)
class Job(Fitting):
    """One fit, and the files to make of it."""

    save: options.Save = None
    scores: options.Scores = None
    plot: options.Plot = None
    plot_trace: options.PlotTrace = None

    def fit(self, model: Any) -> "rl.Fit":
        """Check the whole request first, so that no fit is wasted on a slip."""
        ratings = self.ratings
        require_probability("--ci-prob", self.ci_prob)
        if self.plot_trace and self.method != "mcem":
            raise rl.InputError("--plot-trace goes with --method mcem.")
        files.check_picture(self.plot)
        files.check_picture(self.plot_trace)
        files.check_outputs(self.file, self.save, self.scores, self.plot, self.plot_trace)
        fit = rl.fit(model, ratings, **self.arguments)
        if self.save:
            fit.save(self.save)
        return fit

    def write(self, fit: "rl.Fit", draw: Callable[..., Any]) -> None:
        if self.scores:
            files.write_scores(fit, self.scores, self.ci_prob)
        if self.plot:
            files.write_picture(lambda: draw(fit, ci_prob=self.ci_prob), self.plot)
        if self.plot_trace:
            files.write_picture(lambda: rl.plot_mcem(fit), self.plot_trace)


def with_shared_flags(command: Callable[..., None]) -> Callable[..., None]:
    """Show Typer the fields of a command's first argument as flags, beside the command's own."""
    first, *own = inspect.signature(command).parameters.values()
    shared = inspect.signature(first.annotation).parameters

    @wraps(command)
    def run(**given: Any) -> None:
        command(first.annotation(**{name: given.pop(name) for name in shared}), **given)

    flags = [flag.replace(kind=flag.KEYWORD_ONLY) for flag in (*own, *shared.values())]
    vars(run)["__signature__"] = inspect.Signature(flags)
    run.__annotations__ = {flag.name: flag.annotation for flag in flags}
    return run
