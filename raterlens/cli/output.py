"""What commands write: results on standard output, warnings on standard error, and files."""

import errno
import io
import json
import os
import sys
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any, TextIO

from raterlens.common.destinations import replacing
from raterlens.common.notices import InputError, Notice, visible, wrap
from raterlens.report.blocks import Block

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def say(text: str) -> None:
    _write(text, sys.stdout)


def complain(text: str) -> None:
    sys.stdout.flush()
    _write(wrap(text) if sys.stderr.isatty() else text, sys.stderr)


def _write(text: str, stream: TextIO) -> None:
    """Labels are the user's, and must not be able to steer the terminal."""
    text = visible(text).replace("\t", r"\t").replace("\r", r"\r")
    encoding = stream.encoding or "utf-8"
    print(text.encode(encoding, "backslashreplace").decode(encoding), file=stream)


def show(result: list[Block] | dict[str, Any], notices: Iterable[Notice]) -> None:
    from raterlens.report.render import terminal  # which needs pandas

    say(terminal.text(result) if isinstance(result, list) else json.dumps(result, allow_nan=False))
    for notice in notices:
        complain(f"\nWarning ({notice.code}): {notice.message}")


class _Lossy(io.FileIO):
    """A standard stream whose failure does not stop the work. It keeps the `error`."""

    error: OSError | None = None

    def write(self, content: Any) -> int:
        try:
            return super().write(content)
        except OSError as error:
            self.error = error
            return len(content)


@contextmanager
def lossy_streams() -> Iterator[None]:
    """Go on, and write every file, though standard output or error is closed or full.

    Lost results are an error at the end, unless their reader left on purpose, as `head` does.
    """
    raw = {}
    for number, name in enumerate(("stdin", "stdout", "stderr")):
        stream = getattr(sys, name)
        if stream is None:  # closed, so that the next file to be opened would take its number
            stream = Path(os.devnull).open("r+")  # noqa: SIM115 (for the life of the process)
        elif number and stream is getattr(sys, f"__{name}__"):
            raw[name] = _Lossy(number, "w", closefd=False)
            stream = io.TextIOWrapper(
                io.BufferedWriter(raw[name]), stream.encoding, stream.errors, line_buffering=True
            )
        setattr(sys, name, stream)
    try:
        yield
    finally:
        sys.stdout.flush()
        if "stdout" in raw and (error := raw["stdout"].error) and error.errno != errno.EPIPE:
            raise InputError(f"Cannot write to standard output: {error.strerror}.")


def write_picture(draw: Callable[[], "Figure"], path: Path) -> None:
    import matplotlib

    matplotlib.use("agg")
    with matplotlib.rc_context({"text.usetex": False}), replacing(path, "picture") as draft:
        draw().savefig(draft, dpi=130)
