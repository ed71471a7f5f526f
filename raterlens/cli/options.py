"""The arguments and flags that commands share."""

from pathlib import Path
from typing import Annotated, Any

import typer


def _flag(panel: str, text: str, metavar: str | None, *names: str) -> Any:
    return typer.Option(*names, help=text, metavar=metavar, rich_help_panel=panel)


def _reading(text: str, metavar: str = "COL") -> Any:
    return _flag("Reading", text, metavar)


def _fitting(text: str, metavar: str = "N") -> Any:
    return _flag("Fitting", text, metavar)


def output(text: str, metavar: str, *names: str) -> Any:
    return _flag("Output", text, metavar, *names)


def switch(panel: str, text: str, name: str) -> Any:
    return _flag(panel, text, None, name)


def model(text: str, metavar: str = "FORM") -> Any:
    return _flag("Model", text, metavar)


File = Annotated[Path, typer.Argument(help="A CSV file of ratings.", metavar="FILE")]

Layout = Annotated[str, _reading("auto, wide, long or patterns.", "KIND")]
Subject = Annotated[str | None, _reading("The column of subjects' ids.")]
Rater = Annotated[str | None, _reading("The column of raters, in a long file.")]
Rating = Annotated[str | None, _reading("The column of ratings, in a long file.")]
Count = Annotated[str | None, _reading("The column of counts, in a table of patterns.")]
Levels = Annotated[str | None, _reading("The scale, lowest first.", "L1,L2,...")]

SubjectEffect = Annotated[str, model("none, normal or mixture.")]
RaterEffect = Annotated[str, model("none, shift, free, normal or mixture.")]
Covariates = Annotated[str, model("Columns with fixed effects.", "A,B")]
Baseline = Annotated[str, model("Reference categories.", "A=X,B=Y")]

Method = Annotated[
    str,
    _fitting("nuts (the posterior), map (its mode), or ml or mcem (maximum likelihood).", "NAME"),
]
Seed = Annotated[int, _fitting("The same seed gives the same result.")]
Draws = Annotated[int | None, _fitting("Draws a chain, for nuts. By default, as needed.")]
Chains = Annotated[int | None, _fitting("Chains, for nuts. By default 4.")]
Starts = Annotated[int | None, _fitting("Starts in the search for optima. By default, as needed.")]
Bootstrap = Annotated[int, _fitting("Bootstrap replicates for the intervals of ml, map or mcem.")]
Schedule = Annotated[str, _fitting("For mcem: adaptive, or xie for 200 fixed steps.", "NAME")]

CiProb = Annotated[float, _flag("Output", "The probability of each interval.", "P")]
Scores = Annotated[
    Path | None, _flag("Output", "Write each subject's class or effect here.", "PATH.csv")
]
Plot = Annotated[
    Path | None, _flag("Output", "Draw the main result here (.png, .pdf, .svg).", "PATH")
]
PlotTrace = Annotated[Path | None, output("Draw the iterations of mcem here.", "PATH")]
Save = Annotated[Path | None, output("Save the fit here, for raterlens.load.", "PATH.nc")]
Json = Annotated[bool, switch("Output", "Print one JSON object and nothing else.", "--json")]
