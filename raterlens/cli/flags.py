"""The flags that commands share, and those that come from a model's options."""

import inspect
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, fields
from functools import cached_property, partial, wraps
from itertools import chain
from pathlib import Path
from typing import Annotated, Any

import typer

import raterlens as rl
from raterlens.common import parsing
from raterlens.common.destinations import Content
from raterlens.common.notices import listing
from raterlens.common.options import option
from raterlens.models.core.options import Command, Flag, flags_of

_PARSERS: dict[str, Callable[[Any], Any]] = {
    "ignore": parsing.all_names,
    "where": partial(parsing.lists_by_name, flag="--where"),
    "levels": parsing.names,
    "rater_levels": partial(parsing.lists_by_name, flag="--rater-levels"),
    "missing": parsing.all_names,
    "off_scale": parsing.all_names,
    "rater_columns": parsing.all_names,
    "bins": parsing.bins,
    "positive_from": parsing.cuts,
    "falling": parsing.all_names,
    "cutoffs": partial(parsing.all_assignments, flag="--cutoffs"),
    "truth_levels": parsing.names,
    "same_rater": partial(parsing.all_assignments, flag="--same-rater"),
    "as_typed": lambda texts: "all" in texts or parsing.all_names(texts),
}


def flag(panel: str, text: str, metavar: str | None, *names: str) -> Any:
    return typer.Option(*names, help=text, metavar=metavar, rich_help_panel=panel)


def _reading(text: str, metavar: str = "COL") -> Any:
    return flag("Reading", text, metavar)


def _fitting(text: str, metavar: str = "N") -> Any:
    return flag("Fitting", text, metavar)


def running(text: str, metavar: str = "N") -> Any:
    return flag("Running", text, metavar)


def output_flag(text: str, metavar: str, *names: str) -> Any:
    return flag("Output", text, metavar, *names)


def switch(panel: str, text: str, name: str) -> Any:
    return flag(panel, text, None, name)


def model_flag(text: str, metavar: str = "FORM") -> Any:
    return flag("Model", text, metavar)


Method = Annotated[
    str,
    _fitting(
        (
            "nuts (the posterior), map (its mode), or ml or mcem (maximum likelihood). auto is "
            "nuts, or map for a large study of labels."
        ),
        "NAME",
    ),
]
Seed = Annotated[int, _fitting("The same seed gives the same result.")]
Draws = Annotated[int | None, _fitting("Draws a chain, for nuts. By default, as needed.")]
Chains = Annotated[int | None, _fitting("Chains, for nuts. By default 4.")]
Starts = Annotated[int | None, _fitting("Starts in the search for optima. By default, as needed.")]
Bootstrap = Annotated[int, _fitting("Bootstrap replicates for the intervals of ml, map or mcem.")]
Workers = Annotated[int | None, running("Processes. By default, one for each core.")]
Scheduler = Annotated[str | None, _fitting("A Dask cluster for the replicates.", "ADDRESS")]

CiProb = Annotated[float, flag("Output", "The probability of each interval.", "P")]
Scores = Annotated[
    Path | None, flag("Output", "Write each subject's class or effect here (.csv, .xlsx).", "PATH")
]
Plot = Annotated[
    Path | None, flag("Output", "Draw the main result here (.png, .pdf, .svg).", "PATH")
]
Json = Annotated[bool, switch("Output", "Print one JSON object and nothing else.", "--json")]


@dataclass(frozen=True)
class Reading:
    file: Annotated[
        Path,
        typer.Argument(
            help="Ratings as CSV, JSON, a workbook, Parquet, R, SPSS or Stata; a folder or zip "
            "archive with a file for each rater; or - for standard input.",
            metavar="FILE",
        ),
    ]
    layout: Annotated[
        str, _reading("auto, wide, long, patterns, transposed, crosstab or level-counts.", "KIND")
    ] = "auto"
    subject: Annotated[str | None, _reading("The column of subjects' ids, or several as A,B.")] = (
        None
    )
    rater: Annotated[str | None, _reading("The column of raters, in a long file.")] = None
    rating: Annotated[str | None, _reading("The column of ratings, in a long file.")] = None
    count: Annotated[str | None, _reading("The column of counts, in a table of patterns.")] = None
    rater_columns: Annotated[
        list[str] | None, _reading('The raters of a wide file, by name or as "R*".', "A,B")
    ] = None
    ignore: Annotated[
        list[str] | None, _reading("Columns that are not raters, or raters to leave out.", "A,B")
    ] = None
    where: Annotated[
        list[str] | None, _reading("Keep only these rows. Repeat for more.", "COL=X,Y")
    ] = None
    drop_duplicates: Annotated[
        bool, switch("Reading", "Leave out exact copies of a row.", "--drop-duplicates")
    ] = False
    exact_labels: Annotated[
        bool, switch("Reading", "Keep labels such as Ann and ann apart.", "--exact-labels")
    ] = False
    same_rater: Annotated[
        list[str] | None, _reading("A rater's misspelt name, and the right one.", "WRONG=RIGHT")
    ] = None
    as_typed: Annotated[
        list[str] | None, _reading("Only warn of these doubts about the file, or of all.", "CODE")
    ] = None
    sheet: Annotated[
        str | None, _reading("Which sheet of a workbook, or table of an R file.", "NAME")
    ] = None
    header_row: Annotated[
        int | None, _reading("The row of column names; 0 if there is none.", "N")
    ] = None
    encoding: Annotated[
        str | None, _reading("Such as cp1252 or gbk. By default, detected.", "NAME")
    ] = None
    levels: Annotated[str | None, flag("Scale", "The scale, lowest first.", "L1,L2,...")] = None
    unordered: Annotated[
        bool, switch("Scale", "The ratings are labels with no order.", "--unordered")
    ] = False
    rater_levels: Annotated[
        list[str] | None,
        flag("Scale", "One rater's own scale. Repeat for more.", "RATER=L1,L2,..."),
    ] = None
    missing: Annotated[list[str] | None, flag("Scale", "Values that mean no rating.", "X,Y")] = None
    off_scale: Annotated[
        list[str] | None, flag("Scale", "Real answers that are no step of the scale.", "X,Y")
    ] = None
    bins: Annotated[
        str | None, flag("Scale", "Group scores into N levels, or at these cuts.", "N|C1,C2,...")
    ] = None
    positive_from: Annotated[
        str | None,
        flag("Scale", "Make ratings binary: positive from here up.", "LEVEL|RATER=X,..."),
    ] = None
    falling: Annotated[
        list[str] | None, flag("Scale", "Markers whose values fall with disease.", "A,B")
    ] = None
    cutoffs: Annotated[
        list[str] | None, flag("Scale", "Give markers' accuracy at these cut-offs.", "A=X,B=Y")
    ] = None
    continuous: Annotated[
        bool, switch("Scale", "The raters measure in the same units.", "--continuous")
    ] = False
    truth: Annotated[
        str | None, flag("Design", "True classes, empty where not verified.", "COL")
    ] = None
    truth_levels: Annotated[
        str | None, flag("Design", "The true classes, lowest first.", "C1,C2,...")
    ] = None
    verified_by: Annotated[
        str | None,
        flag("Design", "How the verified were picked: ratings (or at random), or class.", "HOW"),
    ] = None
    population: Annotated[
        str | None, flag("Design", "Groups with their own prevalence.", "COL")
    ] = None
    cluster: Annotated[
        str | None,
        flag(
            "Design",
            "The column that groups related subjects, such as the patient of each lesion.",
            "COL",
        ),
    ] = None
    subject_covariates: Annotated[Path | None, flag("Design", "A table by subject.", "FILE")] = None
    rater_covariates: Annotated[Path | None, flag("Design", "A table by rater.", "FILE")] = None
    json: Json = False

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

    def read(self, covariates: Sequence[str] = ()) -> "rl.Ratings":
        """The ratings, read afresh with these columns as covariates and not as raters."""
        ratings = vars(self)["ratings"] = rl.read_ratings(
            self.file, **self.choices, covariates=covariates
        )
        return ratings


@dataclass(frozen=True)
class Fitting(Reading):
    method: Method = "nuts"
    priors: Annotated[Path | None, _fitting("Your own priors, by name.", "FILE.toml")] = None
    seed: Seed = 0
    draws: Draws = None
    chains: Chains = None
    starts: Starts = None
    bootstrap: Bootstrap = 0
    schedule: Annotated[
        str, _fitting("For mcem: adaptive, or xie for 200 fixed steps.", "NAME")
    ] = "adaptive"
    scheduler: Scheduler = None
    ci_prob: CiProb = 0.95

    @property
    def arguments(self) -> dict[str, Any]:
        """The flags as arguments of `fit`."""
        own = [f.name for f in fields(Fitting)[len(fields(Reading)) :]]
        return {name: getattr(self, name) for name in own if name not in ("priors", "ci_prob")}

    @property
    def sources(self) -> list[Path | None]:
        return [*super().sources, self.priors]

    @cached_property
    def own_priors(self) -> dict[str, Any]:
        return rl.read_priors(self.priors) if self.priors else {}


@dataclass(frozen=True)
class Job(Fitting):
    """One fit, and the files to make of it."""

    save: Annotated[
        Path | None, output_flag("Save the fit here, for raterlens.load.", "PATH.nc")
    ] = None
    scores: Scores = None
    export: Annotated[
        Path | None,
        output_flag("Write all estimates (.csv, .xlsx), or the tables (.docx, .tex).", "PATH"),
    ] = None
    plot: Plot = None
    plot_trace: Annotated[Path | None, output_flag("Draw the iterations of mcem here.", "PATH")] = (
        None
    )

    @property
    def outputs(self) -> list[tuple[Path | None, Content]]:
        return [
            (self.save, "fit"),
            (self.scores, "table"),
            (self.export, "results"),
            (self.plot, "picture"),
            (self.plot_trace, "picture"),
        ]


_LISTS = ("names", "lists", "mapping", "numbers")
_TYPES: dict[str, Any] = {
    "count": int | None,
    "number": float | None,
    "switch": bool,
    "setting": bool | None,
}


def with_flags(
    command: Callable[..., None], flags: Mapping[str, Flag] | None = None, **defaults: Any
) -> Callable[..., None]:
    """Show Typer the fields of a command's first argument, a `Reading`, and these `flags`.

    The command gets the values of the `flags` that were set, parsed, as its argument `given`.
    `defaults` are for any flag whose default is not the usual one; `...` makes one required.
    """
    first, *own = inspect.signature(command).parameters.values()
    shared, declared = inspect.signature(first.annotation).parameters, flags or {}
    made = {name: _parameter(name, flag, defaults.get(name)) for name, flag in declared.items()}

    @wraps(command)
    def run(**values: Any) -> None:
        record = first.annotation(**{name: values.pop(name) for name in shared})
        parsed = {
            name: _parsed(name, declared[name], values.pop(p.name)) for name, p in made.items()
        }
        given = {name: value for name, value in parsed.items() if value is not None}
        command(record, **values, **({} if flags is None else {"given": given}))

    others = [p.replace(default=defaults.get(p.name, p.default)) for p in shared.values()]
    every = [*(p for p in own if p.name != "given"), *made.values(), *others]
    vars(run)["__signature__"] = inspect.Signature([p.replace(kind=p.KEYWORD_ONLY) for p in every])
    run.__annotations__ = {p.name: p.annotation for p in every}
    return run


def _parameter(name: str, own: Flag, default: Any) -> inspect.Parameter:
    name, kind, text = own.name or name, _TYPES.get(own.kind, str | None), own.help
    if own.repeated:
        kind, text = list[str] | None, f"{text} Repeat for more."
    elif own.several or own.kind in _LISTS:
        kind, default = str, default or ""
    elif own.kind == "switch":
        default = False
    names = [f"--{name.replace('_', '-')}"] if own.kind == "switch" else []
    annotation = Annotated[kind, flag(own.section, text, own.metavar or "", *names)]  # type: ignore[valid-type]
    default = inspect.Parameter.empty if default is ... else default
    return inspect.Parameter(
        name, inspect.Parameter.KEYWORD_ONLY, default=default, annotation=annotation
    )


def _parsed(name: str, own: Flag, value: Any) -> Any:
    """A flag's value as Python takes it; None if it was not set."""
    label = option(own.name or name)
    if own.kind == "switch":
        return not (own.name or "").startswith("no_") if value else None
    if value is None or not (own.several or own.kind in _LISTS):
        return value
    return _parsed_list(own, value, label) or None


def _parsed_list(own: Flag, value: Any, label: str) -> Any:
    if own.several:
        return parsing.counts(value, label) if own.kind == "count" else parsing.names(value)
    match own.kind:
        case "names" if not own.repeated:
            return parsing.names(value)
        case "lists":
            return [*map(parsing.names, value)]
        case "numbers":
            return parsing.numbers(value, label)
        case "mapping" if own.repeated:
            return parsing.all_assignments(value, label, str(own.metavar))
        case "mapping":
            return parsing.assignments(value, label)
    return value


def flags_of_all(models: Mapping[str, Command], several: bool) -> dict[str, Flag]:
    """The options of any of these models. With `several`, some take lists of values to try."""
    declared, found = {kind: flags_of(own.options) for kind, own in models.items()}, {}
    for name in dict.fromkeys(chain(*declared.values())):
        takers = [kind for kind in declared if name in declared[kind]]
        own = declared[takers[0]][name]
        own = own._replace(several=several and own.several)
        more = " Give several to try each." if own.several else ""
        found[name] = own._replace(help=f"For {listing(takers)}. {own.help}{more}")
    return found
