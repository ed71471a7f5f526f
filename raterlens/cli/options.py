"""The arguments and flags that commands share."""

from pathlib import Path
from typing import Annotated, Any

import typer


def flag(panel: str, text: str, metavar: str | None, *names: str) -> Any:
    return typer.Option(*names, help=text, metavar=metavar, rich_help_panel=panel)


def _reading(text: str, metavar: str = "COL") -> Any:
    return flag("Reading", text, metavar)


def _fitting(text: str, metavar: str = "N") -> Any:
    return flag("Fitting", text, metavar)


def running(text: str, metavar: str = "N") -> Any:
    return flag("Running", text, metavar)


def output(text: str, metavar: str, *names: str) -> Any:
    return flag("Output", text, metavar, *names)


def switch(panel: str, text: str, name: str) -> Any:
    return flag(panel, text, None, name)


def model(text: str, metavar: str = "FORM") -> Any:
    return flag("Model", text, metavar)


File = Annotated[
    Path,
    typer.Argument(
        help="Ratings as CSV, JSON, Excel, Parquet, R, SPSS or Stata; - for standard input.",
        metavar="FILE",
    ),
]

Layout = Annotated[
    str, _reading("auto, wide, long, patterns, transposed, crosstab or level-counts.", "KIND")
]
Subject = Annotated[str | None, _reading("The column of subjects' ids, or several as A,B.")]
Rater = Annotated[str | None, _reading("The column of raters, in a long file.")]
Rating = Annotated[str | None, _reading("The column of ratings, in a long file.")]
Count = Annotated[str | None, _reading("The column of counts, in a table of patterns.")]
RaterColumns = Annotated[
    list[str] | None, _reading('The raters of a wide file, by name or as "R*".', "A,B")
]
Ignore = Annotated[list[str] | None, _reading("Columns that are not raters.", "A,B")]
Where = Annotated[list[str] | None, _reading("Keep only these rows. Repeat for more.", "COL=X,Y")]
DropDuplicates = Annotated[
    bool, switch("Reading", "Leave out exact copies of a row.", "--drop-duplicates")
]
ExactLabels = Annotated[
    bool, switch("Reading", "Keep labels such as Ann and ann apart.", "--exact-labels")
]
Sheet = Annotated[str | None, _reading("Which sheet of a workbook, or table of an R file.", "NAME")]
HeaderRow = Annotated[int | None, _reading("The row of column names; 0 if there is none.", "N")]
Encoding = Annotated[str | None, _reading("Such as cp1252 or gbk. By default, detected.", "NAME")]

Levels = Annotated[str | None, flag("Scale", "The scale, lowest first.", "L1,L2,...")]
Unordered = Annotated[bool, switch("Scale", "The ratings are labels with no order.", "--unordered")]
RaterLevels = Annotated[
    list[str] | None, flag("Scale", "One rater's own scale. Repeat for more.", "RATER=L1,L2,...")
]
Missing = Annotated[list[str] | None, flag("Scale", "Values that mean no rating.", "X,Y")]
OffScale = Annotated[
    list[str] | None, flag("Scale", "Real answers that are no step of the scale.", "X,Y")
]
Bins = Annotated[
    str | None, flag("Scale", "Group scores into N levels, or at these cuts.", "N|C1,C2,...")
]
PositiveFrom = Annotated[
    str | None, flag("Scale", "Make ratings binary: positive from here up.", "LEVEL")
]

Truth = Annotated[str | None, flag("Design", "True classes, empty where not verified.", "COL")]
TruthLevels = Annotated[str | None, flag("Design", "The true classes, lowest first.", "C1,C2,...")]
VerifiedBy = Annotated[
    str | None,
    flag("Design", "How the verified were picked: ratings (or at random), or class.", "HOW"),
]
Population = Annotated[str | None, flag("Design", "Groups with their own prevalence.", "COL")]
Cluster = Annotated[
    str | None,
    flag(
        "Design",
        "The column that groups related subjects, such as the patient of each lesion.",
        "COL",
    ),
]
SubjectCovariates = Annotated[Path | None, flag("Design", "A table by subject.", "FILE")]
RaterCovariates = Annotated[Path | None, flag("Design", "A table by rater.", "FILE")]

Verdict = Annotated[
    str | None, model("Also score against a large panel's verdict, positive from here.", "LEVEL")
]
NoAllowance = Annotated[
    bool, switch("Model", "The textbook model: take its classes as the truth.", "--no-allowance")
]
Prevalence = Annotated[str, model("A range that you are 95% sure of, as 0.2,0.4.", "LOW,HIGH")]
Condition = Annotated[
    str | None, model("Compare ways of reading, such as film and screen, named here.", "COL")
]
Margin = Annotated[
    float | None,
    model("Non-inferiority margin: the largest loss of AUC that is acceptable, such as 0.05.", "X"),
]
SubjectEffect = Annotated[str, model("none, normal or mixture.")]
RaterEffect = Annotated[str, model("none, shift, free, normal or mixture.")]
Covariates = Annotated[str, model("Columns with fixed effects.", "A,B")]
PrevalenceCovariates = Annotated[str, model("Columns that move the odds of disease.", "A,B")]
Pair = Annotated[
    list[str] | None,
    model("Two tests that err together; A,B,diseased for one class only. Repeat for more.", "A,B"),
]
SharedEffect = Annotated[
    str | None, model("In place of pairs, an effect on all tests: none, common or by-test.")
]
Rule = Annotated[
    list[str] | None, model('A combination, as "A and B" or "2 of A,B,C". Repeat for more.', "RULE")
]
AccuracyBy = Annotated[
    list[str] | None,
    model("A test whose accuracy differs by subgroup. Repeat for more.", "TEST=COL"),
]
Baselines = Annotated[str, model("Reference categories.", "A=X,B=Y")]

Method = Annotated[
    str,
    _fitting("nuts (the posterior), map (its mode), or ml or mcem (maximum likelihood).", "NAME"),
]
Priors = Annotated[Path | None, _fitting("Your own priors, by name.", "FILE.toml")]
Seed = Annotated[int, _fitting("The same seed gives the same result.")]
Draws = Annotated[int | None, _fitting("Draws a chain, for nuts. By default, as needed.")]
Chains = Annotated[int | None, _fitting("Chains, for nuts. By default 4.")]
Starts = Annotated[int | None, _fitting("Starts in the search for optima. By default, as needed.")]
Bootstrap = Annotated[int, _fitting("Bootstrap replicates for the intervals of ml, map or mcem.")]
Schedule = Annotated[str, _fitting("For mcem: adaptive, or xie for 200 fixed steps.", "NAME")]
Workers = Annotated[int | None, running("Processes. By default, one for each core.")]
Scheduler = Annotated[str | None, _fitting("A Dask cluster for the replicates.", "ADDRESS")]

CiProb = Annotated[float, flag("Output", "The probability of each interval.", "P")]
AtPrevalence = Annotated[
    float | None, output("Also give predictive values at this prevalence.", "P")
]
Scores = Annotated[
    Path | None, flag("Output", "Write each subject's class or effect here (.csv, .xlsx).", "PATH")
]
Export = Annotated[Path | None, output("Write all estimates here (.csv, .xlsx).", "PATH")]
Plot = Annotated[
    Path | None, flag("Output", "Draw the main result here (.png, .pdf, .svg).", "PATH")
]
PlotTrace = Annotated[Path | None, output("Draw the iterations of mcem here.", "PATH")]
Save = Annotated[Path | None, output("Save the fit here, for raterlens.load.", "PATH.nc")]
Json = Annotated[bool, switch("Output", "Print one JSON object and nothing else.", "--json")]
