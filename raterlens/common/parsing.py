"""From the text of flags to what the library takes."""

import csv
from typing import Any

from raterlens.common.notices import InputError, listing
from raterlens.common.options import option


def names(text: str) -> list[str]:
    """Split a flag's value at its commas.

    A name that holds a comma goes in double quotation marks, as in a CSV file.
    """
    return next(csv.reader([" ".join(text.splitlines())], skipinitialspace=True), [])


def all_names(texts: list[str] | None) -> list[str]:
    """The names from every use of a flag that may be repeated."""
    return [name for text in texts or () for name in names(text)]


def lists_by_name(texts: list[str] | None, flag: str) -> dict[str, list[str]]:
    found = {}
    for text in texts or ():
        name, sign, values = text.partition("=")
        if not sign or name in found:
            raise InputError(f'{flag} is "{text}"; give each name once, as in NAME=X,Y.')
        found[name] = names(values) or [""]
    return found


def bins(text: str) -> int | list[float]:
    """A number of bins, or cuts. A comma after a single number makes it a cut."""
    return (
        int(text) if text.strip().isdecimal() else numbers(text.removesuffix(","), option("bins"))
    )


def cuts(text: str) -> str | dict[str, str]:
    """One level, or a cut for each of some raters. A level may begin with a sign, as ">=5" does."""
    named = text.partition("=")[0].strip("<> ") and "=" in text
    return assignments(text, option("positive_from"), "RATER=X") if named else text


def numbers(text: str, flag: str) -> list[float]:
    try:
        return [float(part) for part in names(text)]
    except ValueError:
        raise InputError(f'{flag} is "{text}"; give numbers with commas between.') from None


def refuse(flags: dict[str, Any], context: str) -> None:
    """Raise an error if any of these flags was given, which is to say that it is not None."""
    if given := [option(name) for name, v in flags.items() if v is not None]:
        raise InputError(f"{listing(given)} cannot go with {context}.")


def counts(text: str, flag: str) -> list[int]:
    if not all(part.strip().isdecimal() for part in names(text)):
        raise InputError(f'{flag} is "{text}"; give whole numbers with commas between.')
    return [int(part) for part in names(text)]


def all_assignments(texts: list[str], flag: str, form: str = "NAME=VALUE") -> dict[str, str]:
    """The assignments from every use of a flag that may be repeated."""
    return assignments(",".join(texts), flag, form)


def assignments(text: str, flag: str, form: str = "NAME=VALUE") -> dict[str, str]:
    """Read "A=1,B=2", in which each name may come only once."""
    found = {}
    for part in filter(str.strip, names(text)):
        name, sign, value = map(str.strip, part.partition("="))
        if not sign:
            raise InputError(f'{flag} is "{text}"; write it as {form}, with commas between.')
        if name in found:
            raise InputError(f'{flag} is "{text}", which has "{name}" twice; give each once.')
        found[name] = value
    return found
