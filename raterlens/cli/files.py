"""Files that commands write. Their places are checked before a fit, so that none is wasted."""

import os
import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING

from raterlens.data.notices import InputError, listing

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from raterlens.inference.result import Fit

_PICTURES = (".png", ".pdf", ".svg")
# Text that a spreadsheet would run. A lone sign or a plain number is safe.
_FORMULA = re.compile(r"[=@]|[+-](?!\d*\.?\d*\Z)")


def check_outputs(source: Path, scores: Path | None, *pictures: Path | None) -> None:
    if scores:
        _check_destination(scores, source)
    for picture in filter(None, pictures):
        check_picture(picture)


def _check_destination(path: Path, source: Path | None = None) -> None:
    if path.is_dir():
        raise InputError(f"Cannot write {path}: it is a folder. Give a file's name.")
    if not path.parent.is_dir():
        raise InputError(f"Cannot write {path}: there is no folder {path.parent}.")
    if not os.access(path if path.exists() else path.parent, os.W_OK):
        raise InputError(f"Cannot write {path}: permission denied.")
    if source and path.exists() and path.samefile(source):
        raise InputError(f"Will not write over the ratings in {path}. Choose another name.")


def check_picture(path: Path) -> None:
    if path.suffix.lower() not in _PICTURES:
        raise InputError(f"Cannot draw to {path}: end its name with one of {listing(_PICTURES)}.")
    _check_destination(path)


def write_picture(draw: Callable[[], "Figure"], path: Path, title: str = "") -> None:
    import matplotlib

    matplotlib.use("agg")
    figure = draw()
    if title:
        figure.suptitle(title)
    with _writing(path):
        figure.savefig(path, dpi=130)


def write_scores(fit: "Fit", path: Path, ci_prob: float) -> None:
    """`subject`, the likeliest `class`, and `p_` with each class's name; or else its effect."""
    scores = fit.subjects(ci_prob=ci_prob)
    if scores.columns.name == "class":
        if scores.shape[1] == len(fit.ratings.levels):
            scores.columns = list(fit.ratings.levels)
        likeliest = scores.idxmax(axis=1).map(_inert)
        scores = scores.add_prefix("p_")
        scores.insert(0, "class", likeliest)
    with _writing(path):
        scores.rename(index=_inert).to_csv(path)


def _inert(label: str) -> str:
    return f"'{label}" if _FORMULA.match(label) else label


@contextmanager
def _writing(path: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise InputError(f"Cannot write {path}: {error.strerror}.") from None
