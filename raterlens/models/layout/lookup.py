"""Find a level or a category that the user names."""

from collections.abc import Sequence

from raterlens.data.table import key_of


def position_of(text: str, labels: Sequence[str]) -> int | None:
    """That of the very text, or else of its one other spelling; None if there is no such label.

    The text comes first because codes such as 1.1 and 1.10 may both be labels.
    """
    if text in labels:
        return labels.index(text)
    key = key_of(text)
    alike = [i for i, label in enumerate(labels) if key_of(label) == key]
    return alike[0] if len(alike) == 1 else None
