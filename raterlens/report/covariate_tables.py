"""The effects of covariates, as rows of text by title."""

from raterlens.report.rows import Rows, columns
from raterlens.report.wording import with_interval
from raterlens.results.fit import Fit


def odds_ratios(fit: Fit, ci_prob: float) -> dict[str, Rows]:
    if "odds_ratio" not in fit.internals.quantities:
        return {}
    rows = columns("Covariate", {"Odds ratio": fit.summary("odds_ratio", ci_prob=ci_prob)})
    return {"Odds of disease, against the reference or for one unit more": rows}


def coefficients(fit: Fit, ci_prob: float, model_name: str) -> dict[str, Rows]:
    if "coefficient" not in (quantities := fit.internals.quantities):
        return {}
    labels, table = (
        quantities["coefficient"].flat_labels(),
        fit.summary("coefficient", ci_prob=ci_prob),
    )
    effects = [with_interval(row, 2) for _, row in table.iterrows()]
    title = (
        f"Effects of covariates under {model_name}, on the probit scale (positive is rated higher)"
    )
    return {title: [["Covariate", "Effect"], *map(list, zip(labels, effects, strict=True))]}
