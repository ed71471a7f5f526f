"""How large a study may be. Each limit is checked before the work that it guards."""

from raterlens.common.notices import InputError

MOST_BYTES = 100_000_000
MOST_CELLS = 20_000_000
MOST_COLUMNS = 100_000
MOST_FILES = 2_000  # in a folder or an archive
MOST_RATINGS = 5_000_000
MOST_CONDITIONS = 12  # of reading
MOST_GROUPS = 12  # of raters
MOST_RATERS = 20_000
MOST_LEVELS = 30
MOST_LABELS = 100  # where they have no order
MOST_POPULATIONS = 200

_SMALLER = (
    "Keep only the columns of subjects, raters and ratings, with a row for each rating if most "
    "cells are empty; or analyse a sample of the subjects."
)


def require_small_file(source: str, size: int, unpacked: bool = False) -> None:
    if size > MOST_BYTES:
        how = " once unpacked" if unpacked else ""
        raise InputError(f"{source} is over the limit of {MOST_BYTES // 10**6} MB{how}. {_SMALLER}")


def require_small_table(source: str, rows: int, cells: int) -> None:
    if rows > MOST_RATINGS + 100:  # a header and a title are no ratings
        raise InputError(f"{source} has over {MOST_RATINGS:,} rows, the limit. {_SMALLER}")
    if cells > MOST_CELLS:
        raise InputError(f"{source} has over {MOST_CELLS:,} cells, the limit. {_SMALLER}")


def require_few_columns(source: str, columns: int) -> None:
    if columns > MOST_COLUMNS:
        raise InputError(f"{source} has over {MOST_COLUMNS:,} columns, the limit. {_SMALLER}")


def require_few_files(source: str, files: int) -> None:
    if files > MOST_FILES:
        raise InputError(f"{source} holds over {MOST_FILES:,} files, the limit. Join them in one.")


def require_few_parts(source: str, parts: int, most: int, what: str) -> None:
    """Refuse a file with too many parts, where each takes far more memory than it does on disk."""
    if parts > most:
        raise InputError(
            f"{source} has over {most:,} {what}, the limit for its format. "
            'Save the ratings alone as "CSV UTF-8".'
        )


def require_small_study(source: str, ratings: int, raters: int) -> None:
    if raters > MOST_RATERS:
        raise InputError(
            f"{source} has {raters:,} raters, and the limit is {MOST_RATERS:,}. Check that raters "
            "and subjects have not changed places, or leave out the raters with fewest ratings."
        )
    if ratings > MOST_RATINGS:
        raise InputError(
            f"{source} holds {ratings:,} ratings, and the limit is {MOST_RATINGS:,}. Analyse a "
            "sample of the subjects, and score the rest from the saved fit."
        )
