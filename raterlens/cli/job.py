"""The flags that commands share, as records that can act on them."""

import inspect
from collections.abc import Callable
from dataclasses import dataclass, fields
from functools import cached_property, partial, wraps
from pathlib import Path
from typing import Any

import raterlens as rl
from raterlens.cli import files, options, parsing
from raterlens.cli.terminal import complain
from raterlens.common.notices import listing, require_probability

_PARSERS: dict[str, Callable[[Any], Any]] = {
    "ignore": parsing.all_names,
    "where": partial(parsing.lists_by_name, flag="--where"),
    "levels": parsing.names,
    "rater_levels": partial(parsing.lists_by_name, flag="--rater-levels"),
    "missing": parsing.all_names,
    "off_scale": parsing.all_names,
    "rater_columns": parsing.all_names,
    "bins": parsing.bins,
    "truth_levels": parsing.names,
}


@dataclass(frozen=True)
class Reading:
    file: options.File
    layout: options.Layout = "auto"
    subject: options.Subject = None
    rater: options.Rater = None
    rating: options.Rating = None
    count: options.Count = None
    rater_columns: options.RaterColumns = None
    ignore: options.Ignore = None
    where: options.Where = None
    drop_duplicates: options.DropDuplicates = False
    exact_labels: options.ExactLabels = False
    sheet: options.Sheet = None
    header_row: options.HeaderRow = None
    encoding: options.Encoding = None
    levels: options.Levels = None
    unordered: options.Unordered = False
    rater_levels: options.RaterLevels = None
    missing: options.Missing = None
    off_scale: options.OffScale = None
    bins: options.Bins = None
    positive_from: options.PositiveFrom = None
    truth: options.Truth = None
    truth_levels: options.TruthLevels = None
    verified_by: options.VerifiedBy = None
    population: options.Population = None
    cluster: options.Cluster = None
    subject_covariates: options.SubjectCovariates = None
    rater_covariates: options.RaterCovariates = None
    json: options.Json = False

    @property
    def choices(self) -> dict[str, Any]:
        """The flags as arguments of `read_ratings`."""
        given = {f.name: getattr(self, f.name) for f in fields(Reading)}
        return {
            name: _PARSERS[name](value) if name in _PARSERS else value
            for name, value in given.items()
            if value is not None and name not in ("file", "json")
        }

    @property
    def sources(self) -> list[Path | None]:
        """The files that are read, and must not be written over."""
        return [self.file, self.subject_covariates, self.rater_covariates]

    @cached_property
    def ratings(self) -> "rl.Ratings":
        return self.read()

    def read(self, *given: str | None) -> "rl.Ratings":
        """The ratings, with the columns in these terms of a model set aside as no raters."""
        terms = [term for term in given if term]
        covariates = [*terms, *(name.strip() for term in terms for name in term.split(":"))]
        ratings = vars(self)["ratings"] = rl.read_ratings(
            self.file, **self.choices, covariates=covariates
        )
        return ratings


@dataclass(frozen=True)
class Fitting(Reading):
    method: options.Method = "nuts"
    priors: options.Priors = None
    seed: options.Seed = 0
    draws: options.Draws = None
    chains: options.Chains = None
    starts: options.Starts = None
    bootstrap: options.Bootstrap = 0
    schedule: options.Schedule = "adaptive"
    scheduler: options.Scheduler = None
    ci_prob: options.CiProb = 0.95

    @property
    def arguments(self) -> dict[str, Any]:
        """The flags as arguments of `fit`."""
        names = (
            "method",
            "seed",
            "draws",
            "chains",
            "starts",
            "bootstrap",
            "schedule",
            "scheduler",
        )
        return {name: getattr(self, name) for name in names}

    @property
    def sources(self) -> list[Path | None]:
        return [*super().sources, self.priors]

    @cached_property
    def own_priors(self) -> dict[str, Any]:
        return rl.read_priors(self.priors) if self.priors else {}


@dataclass(frozen=True)
class Job(Fitting):
    """One fit, and the files to make of it."""

    save: options.Save = None
    scores: options.Scores = None
    export: options.Export = None
    plot: options.Plot = None
    plot_trace: options.PlotTrace = None

    @property
    def outputs(self) -> list[Path | None]:
        return [self.save, self.scores, self.export, self.plot, self.plot_trace]

    def fit(self, model: Any) -> "rl.Fit":
        """Fit the model, after checking every flag, so that a mistyped one wastes no fit."""
        from raterlens.common.spreadsheets import check_table_name

        ratings = self.ratings
        require_probability("--ci-prob", self.ci_prob)
        if self.plot_trace and self.method != "mcem":
            raise rl.InputError("--plot-trace goes with --method mcem.")
        files.check_picture(self.plot)
        files.check_picture(self.plot_trace)
        check_table_name(self.scores)
        check_table_name(self.export)
        files.check_outputs(self.sources, *self.outputs)
        fit = rl.fit(model, ratings, priors=self.own_priors, **self.arguments)
        if self.save:
            fit.save(self.save)
        return fit

    def write(self, fit: "rl.Fit", draw: Callable[..., Any]) -> None:
        from raterlens.report.tables import score_table

        if self.scores:
            rl.write_tables(
                score_table(fit, partial(fit.subjects, ci_prob=self.ci_prob)), self.scores
            )
        if self.export:
            rl.write_tables(fit, self.export, ci_prob=self.ci_prob)
        if self.plot:
            files.write_picture(lambda: draw(fit, ci_prob=self.ci_prob), self.plot)
        if self.plot_trace:
            files.write_picture(lambda: rl.plot_mcem(fit), self.plot_trace)
        if not self.json and (written := [path for path in self.outputs if path]):
            complain(f"\nWritten: {listing(written)}")


def with_shared_flags(command: Callable[..., None]) -> Callable[..., None]:
    """Show Typer the fields of a command's first argument as flags, if it is a `Reading`."""
    first, *own = inspect.signature(command).parameters.values()
    if not (isinstance(first.annotation, type) and issubclass(first.annotation, Reading)):
        return command
    shared = inspect.signature(first.annotation).parameters

    @wraps(command)
    def run(**given: Any) -> None:
        command(first.annotation(**{name: given.pop(name) for name in shared}), **given)

    flags = [flag.replace(kind=flag.KEYWORD_ONLY) for flag in (*own, *shared.values())]
    vars(run)["__signature__"] = inspect.Signature(flags)
    run.__annotations__ = {flag.name: flag.annotation for flag in flags}
    return run
