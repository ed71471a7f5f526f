"""Blocks as a Word or LaTeX file, with tables that can go into a manuscript as they are."""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from itertools import batched
from pathlib import Path
from typing import Any, NamedTuple
from zipfile import ZipFile

from raterlens.common.destinations import SIGNATURE, replacing
from raterlens.common.notices import InputError, listing, visible
from raterlens.report.blocks import Block, Grid, Note, Points, Section, Table
from raterlens.report.render.cells import text_rows

_MOST_ROWS = 2000
_ROWS_A_PAGE, _LETTERS_A_LINE = 40, 100

# The file compiles alone, and also by \input, where it needs no package.
_PREAMBLE = r"""\makeatletter
\ifx\@onlypreamble\@notprerr\expandafter\@firstoftwo\else\expandafter\@secondoftwo\fi
{\def\raterlensend{}}%
{\documentclass{article}\usepackage[T1]{fontenc}\usepackage[margin=2cm]{geometry}%
\usepackage{booktabs}\def\raterlensend{\end{document}}\begin{document}}
\makeatother
\providecommand{\toprule}{\hline}\providecommand{\midrule}{\hline}
\providecommand{\bottomrule}{\hline}
"""


class _Printed(NamedTuple):
    """A table as text. One too wide for a page comes in several parts."""

    caption: str
    rows: list[list[str]]  # the header first
    footnote: str


def is_manuscript(path: Path) -> bool:
    return path.suffix.lower() in (".docx", ".tex")


def write_manuscript(blocks: Iterable[Block], footnote: str, path: Path) -> None:
    """The `footnote` says what the figures rest on, and stands under each table."""
    parts = list(_parts(blocks, visible(footnote)))
    with replacing(path, "results") as draft:
        if path.suffix.lower() == ".docx":
            _word(parts).save(str(draft))
            with ZipFile(draft, "a") as archive:  # Word drops this when the user saves changes
                archive.comment = SIGNATURE.encode()
        else:
            draft.write_text(_latex(parts), encoding="utf-8", errors="backslashreplace")


def _parts(blocks: Iterable[Block], footnote: str) -> Iterator[str | _Printed]:
    for block in blocks:
        match block:
            case str():
                yield from map(visible, block.splitlines())
            case Note(opening, text):
                yield visible(f"{opening} {text}")
            case Points(items, title) if items:
                yield visible(" ".join([f"{title}.", *items] if title else items))
            case Table():
                yield from _printed(block, footnote)
            case Grid(inner) | Section(_, inner, folded=False):
                yield from _parts(inner, footnote)


def _printed(table: Table, footnote: str) -> Iterator[_Printed]:
    if len(table.labels) > _MOST_ROWS:
        raise InputError(
            f"A table has {len(table.labels):,} rows, and the limit for Word and LaTeX is "
            f"{_MOST_ROWS:,}. Write it as .xlsx or .csv."
        )
    rows = text_rows(replace(table, most=None), digits=3, most=_MOST_ROWS)
    labels, *columns = (
        [" ".join(visible(c).split()) for c in own] for own in zip(*rows, strict=True)
    )
    pages: list[list[list[str]]] = [[labels]]
    for column in columns:
        width = sum(max(map(len, own)) + 4 for own in (*pages[-1], column))
        if width > _LETTERS_A_LINE and len(pages[-1]) > 1:
            pages.append([labels])
        pages[-1].append(column)
    by = f", by {table.heading.lower()}" if table.heading else ""
    title = visible(table.caption or listing([name for name, _ in table.columns], 4) + by)
    for number, page in enumerate(pages):
        caption = f"{title}, continued" if number else title
        yield _Printed(caption, [*map(list, zip(*page, strict=True))], footnote)


def _word(parts: list[str | _Printed]) -> Any:
    import docx
    from docx.shared import Cm, Pt

    document, number = docx.Document(), 0
    document.core_properties.author = document.core_properties.comments = ""
    document.sections[0].left_margin = document.sections[0].right_margin = Cm(2)
    document.styles["Normal"].font.name = "Times New Roman"
    small = document.styles["No Spacing"]
    small.font.name, small.font.size = "Times New Roman", Pt(9)
    for part in parts:
        if isinstance(part, str):
            document.add_paragraph(part)
            continue
        caption = document.add_paragraph(
            f"Table {(number := number + 1)}. {part.caption}", "Caption"
        )
        caption.paragraph_format.keep_with_next = True
        table = document.add_table(0, len(part.rows[0]), "Table Grid")
        widths = [max(map(len, column)) + 4 for column in zip(*part.rows, strict=True)]
        for column, width in zip(table.columns, widths, strict=True):
            column.width = Cm(17.5 * width / max(sum(widths), 70))
        for place, row in enumerate(part.rows):
            for cell, text in zip(table.add_row().cells, row, strict=True):
                cell.paragraphs[0].style = small
                cell.paragraphs[0].add_run(text).bold = place == 0
        document.add_paragraph(part.footnote, small).paragraph_format.space_after = Pt(12)
    return document


def _latex(parts: list[str | _Printed]) -> str:
    from pylatexenc.latexencode import UnicodeToLatexEncoder

    escape = UnicodeToLatexEncoder(
        replacement_latex_protection="braces-all", unknown_char_warning=False
    ).unicode_to_latex
    lines, floats = [_PREAMBLE], 0
    for part in parts:
        if isinstance(part, str):
            lines.append(f"{escape(part)}\n")
            continue
        # Without the braces, a row that begins with [ or * would join the line break before it.
        header, *body = ("{}" + " & ".join(map(escape, row)) + r" \\" for row in part.rows)
        for number, page in enumerate(batched(body, _ROWS_A_PAGE)):
            lines += [
                r"\begin{table}[!htbp]\footnotesize",
                rf"\caption{{{escape(part.caption)}{', continued' if number else ''}}}\smallskip",
                rf"\centerline{{\begin{{tabular}}{{{'l' * len(part.rows[0])}}}",
                *(r"\toprule", header, r"\midrule", *page, r"\bottomrule"),
                r"\end{tabular}}\smallskip",
                escape(part.footnote),
                r"\end{table}" + "\n",
            ]
            if (floats := floats + 1) % 12 == 0:  # LaTeX can hold only so many unplaced
                lines.append(r"\clearpage")
    return "\n".join([*lines, r"\raterlensend", f"% {SIGNATURE}", ""])
