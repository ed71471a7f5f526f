"""Files that commands write. Their places are checked before a fit, so that none is wasted."""

import re
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING

from raterlens.data.destinations import check_destination, replacing
from raterlens.data.notices import InputError, listing

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from raterlens.inference.result import Fit

_PICTURES = (".png", ".pdf", ".svg")
# Text that a spreadsheet would run. A lone sign or a plain number is safe.
_FORMULA = re.compile(r"[=@]|[+-](?!\d*\.?\d*\Z)")


def check_outputs(source: Path | None, *paths: Path | None) -> None:
    seen = set()
    for path in filter(None, paths):
        check_destination(path, source)
        if path.resolve() in seen:
            raise InputError(f"Two results would be written to {path}. Give each its own name.")
        seen.add(path.resolve())


def check_picture(path: Path | None) -> None:
    if path and path.suffix.lower() not in _PICTURES:
        raise InputError(f"Cannot draw to {path}: end its name with one of {listing(_PICTURES)}.")


def write_picture(draw: Callable[[], "Figure"], path: Path) -> None:
    import matplotlib

    matplotlib.use("agg")
    figure = draw()
    with replacing(path) as draft:
        figure.savefig(draft, dpi=130)


def write_scores(fit: "Fit", path: Path, ci_prob: float) -> None:
    """`subject`, the likeliest `class`, and `p_` with each class's name; or else its effect."""
    scores = fit.subjects(ci_prob=ci_prob)
    if scores.columns.name == "class":
        if scores.shape[1] == len(fit.ratings.levels):
            scores.columns = list(fit.ratings.levels)
        likeliest = scores.idxmax(axis=1).map(_inert)
        scores = scores.add_prefix("p_")
        scores.insert(0, "class", likeliest)
    with replacing(path) as draft:
        scores.rename(index=_inert).to_csv(draft)


def _inert(label: str) -> str:
    return f"'{label}" if _FORMULA.match(label) else label
