"""Accuracy of raters and diagnostic tests when nobody knows the truth."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from raterlens import datasets
    from raterlens.common.notices import InputError, RaterlensWarning
    from raterlens.data.ratings import Ratings
    from raterlens.data.reading.read import read_ratings
    from raterlens.diagnostics.calls import differences, predictive_values
    from raterlens.diagnostics.checks.power_scaling import prior_sensitivity
    from raterlens.diagnostics.checks.predictive import Check, Checks, check, check_prior
    from raterlens.diagnostics.classical.measures import classical_agreement
    from raterlens.diagnostics.classical.pairs import agreement_table, pairwise_agreement
    from raterlens.diagnostics.comparison import Comparison, compare
    from raterlens.diagnostics.conditions import compare_conditions
    from raterlens.diagnostics.matrices import (
        effect_densities,
        misclassification,
        misclassification_by,
        misclassification_difference,
    )
    from raterlens.diagnostics.pair_search import suggest_pairs
    from raterlens.diagnostics.plots.agreement import plot_kappa, plot_mcem, plot_raters
    from raterlens.diagnostics.plots.conditions import plot_conditions
    from raterlens.diagnostics.plots.overview import plot_accuracy, plot_ratings
    from raterlens.diagnostics.plots.priors import plot_priors
    from raterlens.diagnostics.plots.roc import plot_roc, roc_points
    from raterlens.diagnostics.plots.staging import plot_effects, plot_misclassification
    from raterlens.diagnostics.references import plot_reference_sensitivity, reference_sensitivity
    from raterlens.diagnostics.subgroups import kappa, kappa_by, kappa_difference
    from raterlens.inference.fitting import fit
    from raterlens.inference.from_trace import from_trace
    from raterlens.models.accuracy import AccuracyModel
    from raterlens.models.agreement import AgreementModel
    from raterlens.models.diagnostic_tests import DiagnosticTestModel
    from raterlens.models.experts import ExpertPanelModel
    from raterlens.models.labels import LabelModel
    from raterlens.models.parts.reference import fit_reference, reference_table
    from raterlens.models.priors.files import read_priors
    from raterlens.models.roc import RocModel
    from raterlens.models.staging import StagingModel
    from raterlens.report.page import Report, write_report
    from raterlens.report.tables import write_tables
    from raterlens.results.fit import Fit
    from raterlens.results.storage import load
    from raterlens.studies.asymptotic import AsymptoticBias, asymptotic_bias
    from raterlens.studies.planning import Plan, plan
    from raterlens.studies.result import Study
    from raterlens.studies.running import run_study
    from raterlens.studies.scenario import Scenario
    from raterlens.studies.verification import Verification, choose_to_verify

__version__ = "0.3.0.dev0"

__all__ = [
    "AccuracyModel",
    "AgreementModel",
    "AsymptoticBias",
    "Check",
    "Checks",
    "Comparison",
    "DiagnosticTestModel",
    "ExpertPanelModel",
    "Fit",
    "InputError",
    "LabelModel",
    "Plan",
    "RaterlensWarning",
    "Ratings",
    "Report",
    "RocModel",
    "Scenario",
    "StagingModel",
    "Study",
    "Verification",
    "agreement_table",
    "asymptotic_bias",
    "check",
    "check_prior",
    "choose_to_verify",
    "classical_agreement",
    "compare",
    "compare_conditions",
    "datasets",
    "differences",
    "effect_densities",
    "fit",
    "fit_reference",
    "from_trace",
    "kappa",
    "kappa_by",
    "kappa_difference",
    "load",
    "misclassification",
    "misclassification_by",
    "misclassification_difference",
    "pairwise_agreement",
    "plan",
    "plot_accuracy",
    "plot_conditions",
    "plot_effects",
    "plot_kappa",
    "plot_mcem",
    "plot_misclassification",
    "plot_priors",
    "plot_raters",
    "plot_ratings",
    "plot_reference_sensitivity",
    "plot_roc",
    "predictive_values",
    "prior_sensitivity",
    "read_priors",
    "read_ratings",
    "reference_sensitivity",
    "reference_table",
    "roc_points",
    "run_study",
    "suggest_pairs",
    "write_report",
    "write_tables",
]

# Names load on first use, so that reading a file or asking for help never waits for PyMC.
_HOMES = {
    "AccuracyModel": "models.accuracy",
    "AgreementModel": "models.agreement",
    "AsymptoticBias": "studies.asymptotic",
    "Check": "diagnostics.checks.predictive",
    "Checks": "diagnostics.checks.predictive",
    "Comparison": "diagnostics.comparison",
    "DiagnosticTestModel": "models.diagnostic_tests",
    "ExpertPanelModel": "models.experts",
    "Fit": "results.fit",
    "InputError": "common.notices",
    "LabelModel": "models.labels",
    "Plan": "studies.planning",
    "RaterlensWarning": "common.notices",
    "Ratings": "data.ratings",
    "Report": "report.page",
    "RocModel": "models.roc",
    "Scenario": "studies.scenario",
    "StagingModel": "models.staging",
    "Study": "studies.result",
    "Verification": "studies.verification",
    "agreement_table": "diagnostics.classical.pairs",
    "asymptotic_bias": "studies.asymptotic",
    "check": "diagnostics.checks.predictive",
    "check_prior": "diagnostics.checks.predictive",
    "choose_to_verify": "studies.verification",
    "classical_agreement": "diagnostics.classical.measures",
    "compare": "diagnostics.comparison",
    "compare_conditions": "diagnostics.conditions",
    "plot_conditions": "diagnostics.plots.conditions",
    "differences": "diagnostics.calls",
    "effect_densities": "diagnostics.matrices",
    "fit": "inference.fitting",
    "fit_reference": "models.parts.reference",
    "from_trace": "inference.from_trace",
    "kappa": "diagnostics.subgroups",
    "kappa_by": "diagnostics.subgroups",
    "kappa_difference": "diagnostics.subgroups",
    "load": "results.storage",
    "misclassification": "diagnostics.matrices",
    "misclassification_by": "diagnostics.matrices",
    "misclassification_difference": "diagnostics.matrices",
    "pairwise_agreement": "diagnostics.classical.pairs",
    "plan": "studies.planning",
    "plot_accuracy": "diagnostics.plots.overview",
    "plot_effects": "diagnostics.plots.staging",
    "plot_kappa": "diagnostics.plots.agreement",
    "plot_mcem": "diagnostics.plots.agreement",
    "plot_misclassification": "diagnostics.plots.staging",
    "plot_priors": "diagnostics.plots.priors",
    "plot_raters": "diagnostics.plots.agreement",
    "plot_ratings": "diagnostics.plots.overview",
    "plot_reference_sensitivity": "diagnostics.references",
    "plot_roc": "diagnostics.plots.roc",
    "predictive_values": "diagnostics.calls",
    "prior_sensitivity": "diagnostics.checks.power_scaling",
    "read_priors": "models.priors.files",
    "read_ratings": "data.reading.read",
    "reference_sensitivity": "diagnostics.references",
    "reference_table": "models.parts.reference",
    "roc_points": "diagnostics.plots.roc",
    "run_study": "studies.running",
    "suggest_pairs": "diagnostics.pair_search",
    "write_report": "report.page",
    "write_tables": "report.tables",
}

if not TYPE_CHECKING:

    def __getattr__(name: str) -> Any:
        if name == "datasets":
            return import_module("raterlens.datasets")
        if name in _HOMES:
            return getattr(import_module(f"raterlens.{_HOMES[name]}"), name)
        raise AttributeError(f"module 'raterlens' has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
