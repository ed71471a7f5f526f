"""How raterlens tells the user that something is wrong, or less sure than it looks."""

import re
import shutil
import textwrap
import warnings
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from numbers import Integral
from pathlib import Path

from raterlens.common.options import argument
from raterlens.common.warning_codes import Gravity, codes_of

# The last ranges turn the direction of the text that follows, and so could reverse a figure.
_CONTROL = re.compile(
    r"[\x00-\x08\x0b\x0c\x0e-\x1f\x7f-\x9f\ufffe\uffff\u202a-\u202e\u2066-\u2069]"
)


class InputError(ValueError):
    """The ratings or the request cannot be used. The message names the cause and the place."""


class RaterlensWarning(UserWarning):
    """The answer stands, but something limits how far to trust it."""


@dataclass(frozen=True)
class Notice:
    """A warning: a stable `code` for programs, from `warning_codes.py`, and a `message`."""

    code: str
    message: str


def announce(notices: Iterable[Notice]) -> None:
    """Issue notices as Python warnings, pointing at the user's own line."""
    package = str(Path(__file__).parents[1])
    for notice in notices:
        warnings.warn(notice.message, RaterlensWarning, skip_file_prefixes=(package,))


def affecting_estimates(notices: Iterable[Notice]) -> list[Notice]:
    """The warnings that bear on the estimates, which a skipped title or an encoding does not."""
    return [n for n in notices if n.code not in codes_of(Gravity.NOTE)]


def error_message(error: Exception) -> str:
    """Ours are written for the user. Any other needs its type to make sense."""
    return str(error) if isinstance(error, InputError) else f"{type(error).__name__}: {error}"


def listing(items: Sequence[object], most: int = 12) -> str:
    """Join items for a message, cutting a long list short."""
    shown = ", ".join(str(item) for item in items[:most])
    return shown if len(items) <= most else f"{shown} and {len(items) - most:,} more"


def visible(text: str) -> str:
    """The text with each control character written as its escape, but for tabs and line breaks."""
    return _CONTROL.sub(lambda match: ascii(match[0])[1:-1], text)


def brief(label: str, most: int = 28) -> str:
    """A label on one line, with its middle left out if it is long."""
    label = " ".join(visible(label).split())
    return label if len(label) <= most else f"{label[: most // 2]}…{label[-(most // 2 - 1) :]}"


def counted(number: int, noun: str) -> str:
    """A number with its noun: "1 rater", "3,869 subjects"."""
    return f"{number:,} {noun}" + ("" if number == 1 else "s")


def require_choice(name: str, value: object, choices: Sequence[str]) -> None:
    """Refuse a value that is not one of the choices."""
    if value not in choices:
        raise InputError(
            f"{argument(name)} is {value!r}; choose one of {listing(choices, len(choices))}."
        )


def require_count(name: str, value: object, least: int, most: int | None = None) -> None:
    """Refuse anything but a whole number from `least` to `most`."""
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least:
        raise InputError(f"{argument(name)} is {value!r}; give a whole number of at least {least}.")
    if most is not None and int(value) > most:
        raise InputError(f"{argument(name)} is {value!r}, and the limit is {most:,}.")


def require_probability(name: str, value: object) -> None:
    if not isinstance(value, float) or not 0 < value < 1:
        raise InputError(
            f"{argument(name)} is {value!r}; give a number between 0 and 1, such as 0.95."
        )


def wrap(text: str, bullet: str = "") -> str:
    room = min(shutil.get_terminal_size((100, 24)).columns, 100)
    wrapper = textwrap.TextWrapper(
        room, bullet, " " * len(bullet), break_long_words=False, break_on_hyphens=False
    )
    return "\n".join(wrapper.fill(line) for line in text.split("\n"))
