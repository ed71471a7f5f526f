"""Accuracy of raters and diagnostic tests when nobody knows the truth."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from raterlens import datasets
    from raterlens.data.notices import InputError, RaterlensWarning
    from raterlens.data.ratings import Ratings
    from raterlens.data.reading import read_ratings
    from raterlens.diagnostics.agreement_plots import plot_kappa, plot_mcem, plot_raters
    from raterlens.diagnostics.checks import Check, Checks, check, check_prior
    from raterlens.diagnostics.classical import (
        agreement_table,
        classical_agreement,
        pairwise_agreement,
    )
    from raterlens.diagnostics.comparison import Comparison, compare
    from raterlens.diagnostics.matrices import (
        effect_densities,
        misclassification,
        misclassification_by,
        misclassification_difference,
    )
    from raterlens.diagnostics.power_scaling import prior_sensitivity
    from raterlens.diagnostics.references import plot_reference_sensitivity, reference_sensitivity
    from raterlens.diagnostics.roc_plot import plot_roc, roc_points
    from raterlens.diagnostics.staging_plots import plot_effects, plot_misclassification
    from raterlens.diagnostics.subgroups import kappa, kappa_by, kappa_difference
    from raterlens.inference.fitting import fit
    from raterlens.inference.result import Fit
    from raterlens.inference.storage import load
    from raterlens.models.agreement import AgreementModel
    from raterlens.models.experts import ExpertPanelModel
    from raterlens.models.prior_files import read_priors
    from raterlens.models.reference import fit_reference, reference_table
    from raterlens.models.roc import RocModel
    from raterlens.models.staging import StagingModel
    from raterlens.report.page import Report, write_report
    from raterlens.report.tables import write_tables
    from raterlens.studies.asymptotic import AsymptoticBias, asymptotic_bias
    from raterlens.studies.planning import Plan, plan
    from raterlens.studies.result import Study
    from raterlens.studies.running import run_study
    from raterlens.studies.scenario import Scenario

__version__ = "0.1.0"

__all__ = [
    "AgreementModel",
    "AsymptoticBias",
    "Check",
    "Checks",
    "Comparison",
    "ExpertPanelModel",
    "Fit",
    "InputError",
    "Plan",
    "RaterlensWarning",
    "Ratings",
    "Report",
    "RocModel",
    "Scenario",
    "StagingModel",
    "Study",
    "agreement_table",
    "asymptotic_bias",
    "check",
    "check_prior",
    "classical_agreement",
    "compare",
    "datasets",
    "effect_densities",
    "fit",
    "fit_reference",
    "kappa",
    "kappa_by",
    "kappa_difference",
    "load",
    "misclassification",
    "misclassification_by",
    "misclassification_difference",
    "pairwise_agreement",
    "plan",
    "plot_effects",
    "plot_kappa",
    "plot_mcem",
    "plot_misclassification",
    "plot_raters",
    "plot_reference_sensitivity",
    "plot_roc",
    "prior_sensitivity",
    "read_priors",
    "read_ratings",
    "reference_sensitivity",
    "reference_table",
    "roc_points",
    "run_study",
    "write_report",
    "write_tables",
]

# Names load on first use, so that reading a file or asking for help never waits for PyMC.
_HOMES = {
    "AgreementModel": "models.agreement",
    "AsymptoticBias": "studies.asymptotic",
    "Check": "diagnostics.checks",
    "Checks": "diagnostics.checks",
    "Comparison": "diagnostics.comparison",
    "ExpertPanelModel": "models.experts",
    "Fit": "inference.result",
    "InputError": "data.notices",
    "Plan": "studies.planning",
    "RaterlensWarning": "data.notices",
    "Ratings": "data.ratings",
    "Report": "report.page",
    "RocModel": "models.roc",
    "Scenario": "studies.scenario",
    "StagingModel": "models.staging",
    "Study": "studies.result",
    "agreement_table": "diagnostics.classical",
    "asymptotic_bias": "studies.asymptotic",
    "check": "diagnostics.checks",
    "check_prior": "diagnostics.checks",
    "classical_agreement": "diagnostics.classical",
    "compare": "diagnostics.comparison",
    "effect_densities": "diagnostics.matrices",
    "fit": "inference.fitting",
    "fit_reference": "models.reference",
    "kappa": "diagnostics.subgroups",
    "kappa_by": "diagnostics.subgroups",
    "kappa_difference": "diagnostics.subgroups",
    "load": "inference.storage",
    "misclassification": "diagnostics.matrices",
    "misclassification_by": "diagnostics.matrices",
    "misclassification_difference": "diagnostics.matrices",
    "pairwise_agreement": "diagnostics.classical",
    "plan": "studies.planning",
    "plot_effects": "diagnostics.staging_plots",
    "plot_kappa": "diagnostics.agreement_plots",
    "plot_mcem": "diagnostics.agreement_plots",
    "plot_misclassification": "diagnostics.staging_plots",
    "plot_raters": "diagnostics.agreement_plots",
    "plot_reference_sensitivity": "diagnostics.references",
    "plot_roc": "diagnostics.roc_plot",
    "prior_sensitivity": "diagnostics.power_scaling",
    "read_priors": "models.prior_files",
    "read_ratings": "data.reading",
    "reference_sensitivity": "diagnostics.references",
    "reference_table": "models.reference",
    "roc_points": "diagnostics.roc_plot",
    "run_study": "studies.running",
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
