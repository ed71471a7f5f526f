"""Where files are written: checked before any long work, and replaced whole or not at all."""

import os
import secrets
import shutil
import sys
import tempfile
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Literal, TextIO

from raterlens.common.notices import InputError, listing

type Content = Literal["table", "results", "manuscript", "picture", "page", "fit"]

SIGNATURE = "Written by raterlens"
_ENDINGS: dict[Content, tuple[str, ...]] = {
    "table": (".csv", ".xlsx"),
    "results": (".csv", ".xlsx", ".docx", ".tex"),
    "manuscript": (".docx", ".tex"),
    "picture": (".png", ".pdf", ".svg"),
    "page": (".html", ".htm"),
    "fit": (".nc",),
}


def check_outputs(sources: Iterable[Path | None], *outputs: tuple[Path | None, Content]) -> None:
    """Refuse to write over a source, twice to one file, or as `check_destination` does."""
    given = [source for source in sources if source]
    read = [found for source in given if (found := _status(source))]
    folders = [source.resolve() for source in given if os.path.isdir(source)]  # noqa: PTH112 (as below)
    taken = set()
    for path, content in outputs:
        if path is None:
            continue
        status = _status(path)
        if status and os.path.isfile(path) and any(os.path.samestat(status, s) for s in read):  # noqa: PTH113 (pathlib's raises on a long name)
            raise InputError(
                f"Will not write over {path}, which is being read. Choose another name."
            )
        check_destination(path, content)
        if content in ("table", "results", "fit") and any(
            map(path.resolve().is_relative_to, folders)
        ):
            raise InputError(
                f"Will not write {path} among the raters' files. Choose another folder."
            )
        if path.resolve() in taken and not _is_stream(path):
            raise InputError(f"Two results would be written to {path}. Give each its own name.")
        taken.add(path.resolve())


def check_destination(path: Path, content: Content | None = None) -> None:
    """Refuse a place that cannot be written, or a name that belongs to another kind of file."""
    with _writing(path):
        if path.is_dir():
            raise InputError(f"Cannot write {path}: it is a folder. Give a file's name.")
        if not path.parent.is_dir():
            raise InputError(f"Cannot write {path}: there is no folder {path.parent}.")
        with suppress(FileNotFoundError):
            path.stat()  # which fails on a loop of links
        if not os.access(path if path.exists() else path.parent, os.W_OK):
            raise InputError(f"Cannot write {path}: permission denied.")
        if content is None:
            return
        if path.suffix.lower() in _ENDINGS[content]:
            return _require_no_manuscript(path)
        # A name with no ending will do where nothing can be lost, unless it must give the format.
        harmless = _is_stream(path) or not (path.exists() and path.stat().st_size)
        if path.suffix or content in ("picture", "manuscript") or not harmless:
            *most, last = _ENDINGS[content]
            endings = (
                f"one of {listing([*most, last])}" if len(most) > 1 else " or ".join([*most, last])
            )
            content = "table" if content == "results" else content
            raise InputError(f"Cannot write a {content} to {path}: end its name with {endings}.")


def _require_no_manuscript(path: Path) -> None:
    """A Word or LaTeX file that does not end as ours do may be the user's paper."""
    if path.suffix.lower() in _ENDINGS["manuscript"] and path.is_file():
        content = path.read_bytes().rstrip()
        if content and not content.endswith(SIGNATURE.encode()):
            raise InputError(f"Will not write over {path}, which may be your own work. Rename one.")


def make_folder(path: Path) -> Path:
    try:
        path.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"Cannot make the folder {path}: {error.strerror}.") from None
    return path


@contextmanager
def replacing(path: Path, content: Content | None = None) -> Iterator[Path]:
    """Yield a draft to write, which takes the place of `path` only once it is complete."""
    check_destination(path, content)
    streamed, target = _is_stream(path), path.resolve()
    folder = Path(tempfile.gettempdir()) if streamed else target.parent
    draft = folder / f".{secrets.token_hex(6)}{path.suffix}"
    try:
        with _writing(path):
            if streamed:
                draft.touch(mode=0o600)
            yield draft
            if streamed:
                _pour(draft, path)
                return
            with draft.open("rb+") as file:
                os.fsync(file.fileno())
            if target.exists():
                draft.chmod(target.stat().st_mode)
            draft.replace(target)
    finally:
        draft.unlink(missing_ok=True)


@contextmanager
def _writing(path: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise InputError(f"Cannot write {path}: {error.strerror or error}.") from None


def _status(source: Path | TextIO) -> os.stat_result | None:
    """Of a file or an open stream; None if there is none. "-" is standard input."""
    with suppress(OSError, ValueError, AttributeError):
        source = sys.stdin if str(source) == "-" else source
        return source.stat() if isinstance(source, Path) else os.fstat(source.fileno())
    return None


def _own_stream(path: Path) -> TextIO | None:
    """Standard output or error, if it leads to this file."""
    for stream in (sys.stdout, sys.stderr):
        if (own := _status(stream)) and (other := _status(path)) and os.path.samestat(own, other):
            return stream
    return None


def _is_stream(path: Path) -> bool:
    """Whether it is a pipe, a device or our own output, which must be added to and not replaced."""
    return (path.exists() and not path.is_file()) or _own_stream(path) is not None


def _pour(draft: Path, path: Path) -> None:
    with draft.open("rb") as source:
        if stream := _own_stream(path):
            stream.flush()
            shutil.copyfileobj(source, stream.buffer)
            stream.flush()
        else:
            with path.open("wb") as target:
                shutil.copyfileobj(source, target)
