"""Results on standard output, and warnings on standard error."""

import json
from collections.abc import Iterable
from typing import TYPE_CHECKING

from raterlens.cli import documents, text
from raterlens.cli.terminal import complain, say
from raterlens.data.notices import Notice
from raterlens.data.ratings import Ratings

if TYPE_CHECKING:
    from raterlens.inference.result import Fit


def show_ratings(ratings: Ratings, as_json: bool) -> None:
    say(_dump(documents.of_ratings(ratings)) if as_json else text.of_ratings(ratings))
    _warn(ratings.warnings)


def show_fit(fit: "Fit", ci_prob: float, as_json: bool) -> None:
    say(_dump(documents.of_fit(fit, ci_prob)) if as_json else text.of_roc_fit(fit, ci_prob))
    _warn(fit.warnings)


def _dump(document: object) -> str:
    return json.dumps(document, allow_nan=False)


def _warn(notices: Iterable[Notice]) -> None:
    for notice in notices:
        complain(f"\nWarning ({notice.code}): {notice.message}")
