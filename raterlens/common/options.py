"""Name an option as its user would give it: a flag in the shell, and an argument in Python."""

import re
import shlex
from collections.abc import Collection, Iterator, Mapping
from contextlib import contextmanager
from typing import Any

# Those of the command that is running, if one is. All threads of the process share them.
_flags: Collection[str] = ()
# In these options' flags, a name that holds a comma needs quotation marks of its own.
_READ_AS_CSV = (
    "falling",
    "ignore",
    "levels",
    "missing",
    "off_scale",
    "pair",
    "rater_columns",
    "rater_levels",
    "truth_levels",
    "where",
)
METHODS = ("nuts", "map", "ml", "mcem")
EVERYONE = "all"  # the label of a subgroup that holds every subject


def current_flags() -> Collection[str]:
    """Empty unless a shell command is running."""
    return _flags


@contextmanager
def naming_flags(flags: Collection[str]) -> Iterator[None]:
    """Within this block, messages are for the user of a command with these flags."""
    global _flags
    before, _flags = _flags, flags
    try:
        yield
    finally:
        _flags = before


def option(name: str, value: Any = None) -> str:
    """An option to advise: `--ci-prob 0.9` in the shell, and `ci_prob=0.9` in Python.

    Without a value it is the name alone. True stands for a flag that takes none.
    """
    if not _flags:
        return f"`{name}`" if value is None else f"{name}={_in_python(value)}"
    if value is None or value is True:
        return _flag(name)
    if name in ("rater_levels", "where") and len(value) > 1:  # each takes a flag of its own
        return " ".join(option(name, {key: own}) for key, own in value.items())
    text = _in_flag(value, name in _READ_AS_CSV)
    if re.search(r'["$`!\\]', text):  # a shell reads these even within double quotation marks
        text = shlex.quote(text)
    elif not all(character.isalnum() or character in "-.,_" for character in text):
        text = f'"{text}"'
    return f"{_flag(name)}={text}" if text.startswith("-") else f"{_flag(name)} {text}"


def is_offered(name: str) -> bool:
    """Whether the running command has this flag. In Python, every option is on offer."""
    return not _flags or _flag(name) in _flags


def argument(name: str) -> str:
    """What to call a value that was refused: its flag, if the running command has one."""
    return _flag(name) if _flag(name) in _flags else name


def _flag(name: str) -> str:
    return f"--{name.replace('_', '-')}"


def _in_python(value: Any) -> str:
    if isinstance(value, Mapping):
        return "{" + ", ".join(f"{_in_python(k)}: {_in_python(v)}" for k, v in value.items()) + "}"
    if isinstance(value, list | tuple):
        return f"[{', '.join(map(_in_python, value))}]"
    if isinstance(value, str):
        return repr(str(value)) if '"' in value or "\\" in value else f'"{value}"'
    return str(value)


def _in_flag(value: Any, as_csv: bool) -> str:
    if isinstance(value, Mapping):
        return ",".join(f"{name}={_in_flag(inner, as_csv)}" for name, inner in value.items())
    if isinstance(value, list | tuple):
        return ",".join(_in_flag(inner, as_csv) for inner in value)
    text = str(value)
    return quoted(text) if as_csv and ("," in text or text.startswith('"')) else text


def uses_priors(method: str) -> bool:
    """The other two maximise the likelihood alone."""
    return method in ("nuts", "map")


def quoted(text: str) -> str:
    """One CSV field, whatever separators or quotation marks the text holds."""
    return '"' + text.replace('"', '""') + '"'
