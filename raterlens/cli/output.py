"""What commands write: results on standard output, warnings on standard error, and files."""

import json
import re
import sys
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import TYPE_CHECKING, Any, TextIO

from raterlens.common.destinations import check_destination, replacing
from raterlens.common.notices import InputError, Notice, listing, wrap
from raterlens.report.blocks import Block

if TYPE_CHECKING:
    from matplotlib.figure import Figure


_PICTURES = (".png", ".pdf", ".svg")


def say(text: str) -> None:
    _write(text, sys.stdout)


def complain(text: str) -> None:
    sys.stdout.flush()
    _write(wrap(text) if sys.stderr.isatty() else text, sys.stderr)


def _write(text: str, stream: TextIO) -> None:
    """Labels are the user's, and must not be able to steer the terminal."""
    text = re.sub(r"[\x00-\x09\x0b-\x1f\x7f-\x9f]", lambda match: ascii(match[0])[1:-1], text)
    encoding = stream.encoding or "utf-8"
    print(text.encode(encoding, "backslashreplace").decode(encoding), file=stream)


def show(result: list[Block] | dict[str, Any], notices: Iterable[Notice]) -> None:
    from raterlens.report.render import terminal  # which needs pandas

    say(terminal.text(result) if isinstance(result, list) else json.dumps(result, allow_nan=False))
    for notice in notices:
        complain(f"\nWarning ({notice.code}): {notice.message}")


def check_outputs(sources: Iterable[Path | None], *paths: Path | None) -> None:
    """Check where results are to go before a fit, so that none is wasted."""
    seen, read = set(), list(filter(None, sources))
    for path in filter(None, paths):
        check_destination(path, *read)
        if path.resolve() in seen:
            raise InputError(f"Two results would be written to {path}. Give each its own name.")
        seen.add(path.resolve())


def check_picture(path: Path | None) -> None:
    if path and path.suffix.lower() not in _PICTURES:
        raise InputError(f"Cannot draw to {path}: end its name with one of {listing(_PICTURES)}.")


def write_picture(draw: Callable[[], "Figure"], path: Path) -> None:
    import matplotlib

    matplotlib.use("agg")
    with matplotlib.rc_context({"text.usetex": False}), replacing(path) as draft:
        draw().savefig(draft, dpi=130)
