"""Albert (2007), section 5: seven pathologists' ratings of the Holmquist slides."""

from functools import cache, partial

import numpy as np

from raterlens.datasets import load
from raterlens.diagnostics.checks.predictive import check
from raterlens.diagnostics.plots.roc import plot_roc
from raterlens.inference.fitting import fit_quietly
from raterlens.models.roc.model import RocModel
from raterlens.results.estimates import Request
from raterlens.results.fit import Fit
from raterlens.studies.papers.exhibit import Effort, Entry, Exhibit, Parts, tabled

_BOOTSTRAP = 200, 800

# The raters' AUCs and standard errors in hundredths, and the log-likelihood.
_TABLE_4 = {
    ("shift", "independent"): ((96, 94, 91, 92, 92, 91, 96), (1, 2, 2, 2, 2, 2, 1), -836.02),
    ("shift", "gaussian"): ((74, 76, 72, 84, 68, 76, 83), (7, 5, 6, 6, 5, 8, 4), -711.37),
    ("shift", "finite-mixture"): ((96, 92, 91, 92, 91, 91, 95), (1, 3, 2, 2, 2, 2, 2), -798.68),
    ("free", "independent"): ((94, 92, 90, 93, 95, 86, 99), (2, 3, 4, 3, 2, 3, 1), -779.23),
    ("free", "gaussian"): ((87, 83, 89, 99, 86, 79, 95), (4, 5, 4, 1, 5, 5, 4), -660.02),
    ("free", "finite-mixture"): ((94, 89, 90, 94, 93, 85, 100), (2, 3, 4, 3, 2, 3, 1), -740.48),
}


def table_4(effort: Effort) -> Exhibit:
    entries, count = [], effort.count(*_BOOTSTRAP)
    for form, (aucs, errors, log_likelihood) in _TABLE_4.items():
        request = Request(
            "ml", effort.seed, bootstrap=count, progress=effort.progress, scheduler=effort.scheduler
        )
        fit, row = _fit(*form, request), ", ".join(form)
        for found, auc, error in zip(fit.summary("auc").itertuples(), aucs, errors, strict=True):
            entries.append(
                Entry(row, found.Index, auc / 100, found.estimate, error / 100, found.sd)
            )
        entries.append(Entry(row, "logL", log_likelihood, fit.log_likelihood or np.nan))
    return tabled(
        "Albert's Table 4: each pathologist's AUC on the Holmquist slides",
        f"By ml, with accurate integration. Standard errors are from {count:,} bootstrap "
        f"replicates, so each is uncertain by about {(2 * count) ** -0.5:.0%} of itself. "
        "The gaussian fits have several peaks that disagree, and these are the best found.",
        entries,
    )


def figure_2(effort: Effort) -> Exhibit:
    return Exhibit(
        "Albert's Figure 2: the pathologists' ROC curves",
        "Free raters and gaussian dependence, at the best peak found.",
        draw=partial(plot_roc, _fit("free", "gaussian", Request("ml", effort.seed))),
    )


def _correlations(number: int, dependence: str, effort: Effort) -> Exhibit:
    checks = check(_fit("free", dependence, Request("ml", effort.seed)), progress=False)
    return Exhibit(
        f"Albert's Figure {number}: observed and expected correlations, {dependence}",
        "Free raters. The expected correlations and their bands are simulated from the estimate.",
        draw=checks["correlation"].plot,
    )


@cache
def _fit(raters: str, dependence: str, request: Request) -> Fit:
    model = RocModel(raters=raters, dependence=dependence)
    return fit_quietly(model, load("holmquist"), request)


SLIDE_PARTS: Parts = {
    "table-4": table_4,
    "figure-2": figure_2,
    "figure-3": partial(_correlations, 3, "independent"),
    "figure-4": partial(_correlations, 4, "gaussian"),
}
