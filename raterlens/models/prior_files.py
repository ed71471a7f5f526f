"""Priors from a small TOML file."""

import os
import tomllib
from pathlib import Path
from typing import Any

from raterlens.data.files.decoding import decode
from raterlens.data.notices import InputError

_MOST_BYTES = 1_000_000


def read_priors(path: str | os.PathLike[str]) -> dict[str, Any]:
    """The priors in a TOML file, as `priors=` takes them. Their names are checked by the model."""
    try:
        with Path(path).open("rb") as file:
            raw = file.read(_MOST_BYTES + 1)
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}.") from None
    if len(raw) > _MOST_BYTES:
        raise InputError(f"{path} is over 1 MB, too large for a file of priors.")
    try:
        priors = tomllib.loads(decode(raw, str(path), None)[0])
    except (tomllib.TOMLDecodeError, InputError) as error:
        cause = "it is not text" if isinstance(error, InputError) else error
        raise InputError(
            f"{path} is not TOML: {cause}. Write lines such as prevalence = [2, 8], with straight "
            "quotation marks around sentences and around names that have spaces or dots."
        ) from None
    if not priors:
        raise InputError(f"{path} holds no priors.")
    return priors
