"""The model of binary diagnostic tests with no gold standard (Hui and Walter 1980)."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Annotated, Any

from raterlens.models.core.options import (
    AT_PREVALENCE,
    Baselines,
    Command,
    Flag,
    Independent,
    PrevalenceCovariates,
    WithAllowance,
    choice,
)


@dataclass(frozen=True, kw_only=True, repr=False)
class TestOptions:
    pairs: Annotated[
        Sequence[Sequence[str]],
        Flag(
            "lists",
            "Two tests that err together; A,B,diseased for one class only.",
            "A,B",
            name="pair",
            repeated=True,
        ),
    ] = ()
    shared_effect: Annotated[
        str, choice("none", "common", "by-test", help="In place of pairs, an effect on all tests:")
    ] = "none"
    rules: Annotated[
        Sequence[str],
        Flag(
            "names", 'A combination, as "A and B" or "2 of A,B,C".', "RULE", "rule", repeated=True
        ),
    ] = ()
    prevalence_covariates: PrevalenceCovariates = ()
    accuracy_by: Annotated[
        Any,
        Flag(
            "mapping",
            "A test whose accuracy differs by subgroup.",
            "TEST=COL",
            repeated=True,
            columns=True,
        ),
    ] = ()
    baselines: Baselines = ()
    allowance: WithAllowance = True
    independent: Independent = False


COMMAND = Command(
    options=TestOptions,
    model="DiagnosticTestModel",
    help="How sensitive and specific are binary tests, with no gold standard?",
    section="By question",
    place=2,
    questions={
        "compare": Flag(
            "switch", "Rank other forms of dependence by LOO and WAIC.", section="Fitting"
        ),
        "at_prevalence": AT_PREVALENCE,
    },
    verifiable=True,
)
