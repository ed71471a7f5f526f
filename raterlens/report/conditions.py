"""What the page says of a study that compares conditions of reading."""

from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING

from raterlens.common.notices import listing
from raterlens.diagnostics.conditions import compare_conditions
from raterlens.diagnostics.plots.conditions import changes_height, draw_changes, draw_curves
from raterlens.diagnostics.plots.style import captioned, new_figure
from raterlens.report import condition_tables, wording
from raterlens.report.blocks import Block, Picture, Section, as_tables
from raterlens.report.covariate_tables import odds_ratios
from raterlens.report.evidence import Evidence
from raterlens.results.fit import Fit

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def pictures(evidence: Evidence) -> list[Picture]:
    fit = evidence.lead

    def alone(draw: Callable[..., None], width: float, height: float) -> "Figure":
        figure = new_figure(width, height)
        draw(figure.add_subplot(), fit)
        return captioned(figure, "")

    means, height = compare_conditions(fit, ci_prob=evidence.ci_prob), changes_height(fit) + 1
    changes = partial(draw_changes, means=means, ci_prob=evidence.ci_prob)
    return [
        Picture("The mean ROC curve under each condition", partial(alone, draw_curves, 3.7, 3)),
        Picture("Each reader's change in AUC", partial(alone, changes, 4.2, max(height, 3))),
    ]


def sections(evidence: Evidence) -> list[Section]:
    fit, ci_prob = evidence.lead, evidence.ci_prob
    tables = as_tables(condition_tables.auc_tables(fit, ci_prob))
    blocks: list[Block] = [condition_tables.TWO_RANGES, *tables]
    if calls := as_tables(condition_tables.call_tables(fit, ci_prob)):
        blocks.append(Section("Sensitivity and specificity", [wording.CALLS, *calls], folded=True))
    blocks += [*as_tables(odds_ratios(fit, ci_prob)), *fit.internals.notes()]
    return [Section("The conditions compared", blocks, "conditions")]


def accuracy_finding(evidence: Evidence, tag: str, fit: Fit) -> str:
    return f"Under this model{tag}, the readers' AUCs average {_each(evidence, fit, 'mean_auc')}."


def agreement_finding(evidence: Evidence, tag: str, fit: Fit) -> str:
    return wording.kappa_sentence(tag, _each(evidence, fit, "kappa_m"))


def _each(evidence: Evidence, fit: Fit, quantity: str) -> str:
    pairs = zip(evidence.texts(fit, quantity), fit.internals.bound.coords["condition"], strict=True)
    return listing([f'{text} under "{name}"' for text, name in pairs], 12)
