"""Keep a label whole in a CSV file, and keep a spreadsheet from running it as a formula."""

import re

# A cell begins at the start of the text, and, for a program that expects another separator, after
# a semicolon, a tab or a line break. A lone sign or a plain number is safe.
_START = r"(?:\A|(?<=[;\t\r\n]))"
_FORMULA = r"""(?='*[ "]*(?:[=@]|[+-](?!\d*\.?\d*\Z)))"""
_UNSAFE, _GUARD = re.compile(_START + _FORMULA), re.compile(f"{_START}'{_FORMULA}")


def quoted(text: str) -> str:
    """One CSV field, whatever separators or quotation marks the text holds."""
    return '"' + text.replace('"', '""') + '"'


def guarded(text: str) -> str:
    """With an apostrophe before whatever would be taken for a formula."""
    return _UNSAFE.sub("'", text)


def unguarded(text: str) -> str:
    return _GUARD.sub("", text)
