"""From the text of flags to what the library takes."""

import raterlens as rl


def names(text: str) -> list[str]:
    return text.split(",") if text else []


def numbers(text: str, flag: str) -> list[float]:
    try:
        return [float(part) for part in names(text)]
    except ValueError:
        raise rl.InputError(f'{flag} is "{text}"; give numbers with commas between.') from None


def counts(text: str, flag: str) -> list[int]:
    if not all(part.strip().isdecimal() for part in names(text)):
        raise rl.InputError(f'{flag} is "{text}"; give whole numbers with commas between.')
    return [int(part) for part in names(text)]
