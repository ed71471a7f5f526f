"""What `--json` prints."""

from dataclasses import asdict
from math import isfinite
from typing import TYPE_CHECKING, Any

from raterlens.data.ratings import Ratings

if TYPE_CHECKING:
    from raterlens.inference.result import Fit

_FORMAT = 1
_MOST_PAIRS = 1225  # those of 50 raters

# Keys that index a quantity in general, and are null where they do not apply.
_NULL_KEYS = {"prevalence": ("population",)}


def of_ratings(ratings: Ratings) -> dict[str, Any]:
    return {
        "format": _FORMAT,
        "data": {
            "subjects": len(ratings.subjects),
            "raters": len(ratings.raters),
            "ratings": len(ratings),
            "levels": list(ratings.levels),
        },
        "warnings": [asdict(notice) for notice in ratings.warnings],
    }


def of_fit(fit: "Fit", ci_prob: float) -> dict[str, Any]:
    return {
        "format": _FORMAT,
        "model": {"name": fit.model._name, **fit.model._options()},
        "method": fit.method,
        "seed": fit.seed,
        "ci_prob": ci_prob,
        "data": of_ratings(fit.ratings)["data"],
        "log_likelihood": fit.log_likelihood,
        "n_parameters": fit.n_parameters,
        "aic": fit.aic,
        "bic": fit.bic,
        "estimates": _estimates(fit, ci_prob),
        "convergence": dict(fit.convergence),
        "modes": [
            {"log_density": log_density, "starts": starts} for log_density, starts, _ in fit._modes
        ],
        "warnings": [asdict(notice) for notice in fit.warnings],
    }


def _estimates(fit: "Fit", ci_prob: float) -> list[dict[str, Any]]:
    estimates = []
    for name, quantity in fit._bound.quantities.items():
        if quantity.pairwise and len(quantity.index()) > _MOST_PAIRS:
            continue
        for row in fit.summary(name, ci_prob=ci_prob).reset_index().to_dict("records"):
            row = {k: v if isinstance(v, str) or isfinite(v) else None for k, v in row.items()}
            estimates.append({"quantity": name, **dict.fromkeys(_NULL_KEYS.get(name, ())), **row})
    return estimates
