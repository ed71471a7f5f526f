"""How a model declares its options, and those that several models share.

An option is a field whose annotation carries a `Flag`. The model checks its value by that, and the
model's command, `report` and `verify` all make their flags from it.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, fields
from typing import Annotated, Any, Literal, NamedTuple, get_args

# A "name" is a label, "names" are several, and a "mapping" is from names to names. A "setting" is
# on, off, or left to the model. The model itself checks "number" and "numbers".
type Kind = Literal[
    "choice", "name", "names", "lists", "mapping", "count", "number", "numbers", "switch", "setting"
]


class Flag(NamedTuple):
    kind: Kind
    help: str
    metavar: str | None = None
    name: str | None = None  # where it is not the field's. "no_x" turns the switch x off
    choices: Sequence[str] = ()
    least: int = 1  # of a count
    repeated: bool = False  # the flag is given once for each item
    columns: bool = False  # it names columns of the file, which are then not read as raters
    several: bool = False  # the report takes a list of values, and tries each
    section: str = "Model"  # of the help


@dataclass(frozen=True, kw_only=True)
class Command:
    """A model as the command line knows it."""

    model: str  # the name of its class in `model.py`
    options: type
    help: str
    section: str = "The papers' models"
    # Its order in the help. In a report, an option of several models asks for the first of them.
    place: int = 99
    # Flags that ask for more than the usual results. The model's view answers them.
    questions: Mapping[str, Flag] = field(default_factory=dict)
    unordered: bool = False  # it reads the ratings as labels with no order
    method: str = "nuts"  # by default
    verifiable: bool = False  # `raterlens verify` can use it


def flags_of(options: Any) -> dict[str, Flag]:
    """The flags of a dataclass of options, or of a model, keyed by their fields' names."""
    marks = ((own.name, get_args(own.type)[-1:]) for own in fields(options))
    return {name: mark[0] for name, mark in marks if mark and isinstance(mark[0], Flag)}


def columns_named(flags: Mapping[str, Flag], options: Mapping[str, Any]) -> list[str]:
    """The columns of the file that these options name, whole and as the parts of any "a:b"."""
    terms: list[str] = []
    for name, value in options.items():
        if value and name in flags and flags[name].columns:
            kind = flags[name].kind
            terms += [value] if kind == "name" else value.values() if kind == "mapping" else value
    return [*terms, *(part.strip() for term in terms for part in term.split(":"))]


def choice(*choices: str, help: str, several: bool = False) -> Flag:
    listed = f"{', '.join(choices[:-1])} or {choices[-1]}."
    return Flag("choice", f"{help} {listed}", "FORM", choices=choices, several=several)


def columns(help: str) -> Flag:
    return Flag("names", help, "A,B", columns=True)


WithAllowance = Annotated[
    bool, Flag("switch", "The textbook model: take its classes as the truth.", name="no_allowance")
]
Independent = Annotated[
    bool, Flag("switch", "Do not look for copies, or for other ratings that err together.")
]
Pairs = Annotated[
    Sequence[Sequence[str]],
    Flag("lists", "Raters or tests that err together.", "A,B", name="pair", repeated=True),
]
Baselines = Annotated[Any, Flag("mapping", "Reference categories.", "A=X,B=Y")]
Condition = Annotated[
    str | None,
    Flag("name", "Compare ways of reading, such as film and screen.", "COL", columns=True),
]
Group = Annotated[
    str | None,
    Flag("name", "Compare groups of raters, such as trainees and staff.", "COL", columns=True),
]
Covariates = Annotated[Sequence[str], columns("Columns with fixed effects.")]
Noise = Annotated[
    bool | None,
    Flag("setting", "Whether covariates change the noise too. By default, raters' traits do."),
]
PrevalenceCovariates = Annotated[Sequence[str], columns("Columns that move the odds of disease.")]
SubjectForm = Annotated[str, choice("none", "normal", "mixture", help="The subjects' effect:")]
RaterForm = Annotated[
    str, choice("none", "shift", "free", "normal", "mixture", help="The raters' effect:")
]
AT_PREVALENCE = Flag(
    "number", "Also give predictive values at this prevalence.", "P", section="Output"
)
