"""Blocks as plain text. Pictures and folded sections are left to the page."""

from collections.abc import Iterable, Sequence
from typing import cast

import pandas as pd
from wcwidth import ljust, rjust, width

from raterlens.common.notices import counted, wrap
from raterlens.report.blocks import Block, Chances, Code, Column, Grid, Note, Points, Section, Table
from raterlens.report.render.cells import text_rows


def text(blocks: Iterable[Block]) -> str:
    return "\n\n".join(filter(None, map(_block, blocks)))


def _block(block: Block) -> str:
    match block:
        case str():
            return wrap(block)
        case Table():
            return _table(block)
        case Points(items, title) if items:
            points = [wrap(point, "  - ") for point in items]
            return "\n".join([f"{title}:", *points] if title else points)
        case Note(opening, rest):
            return wrap(f"{opening} {rest}")
        case Code(lines):
            return lines  # as it is, so that it can be copied
        case Grid(blocks) | Section(_, blocks, folded=False):
            return text(blocks)
    return ""


def _table(table: Table) -> str:
    header, *rows = text_rows(table, digits=3, most=50)
    hidden = len(table.labels) - len(rows)
    right = [False, *(table.matrix or _holds_numbers(column) for _, column in table.columns)]
    if table.matrix:  # each interval goes under its estimate
        split = [[cell.replace(" to", ",").partition(" ")[::2] for cell in row[1:]] for row in rows]
        pairs = (zip((row[0], ""), *own, strict=True) for row, own in zip(rows, split, strict=True))
        rows = [list(line) for pair in pairs for line in pair if any(line)]
    rows = rows if header == ["", "Estimate"] else [header, *rows]
    rows = [[" ".join(cell.splitlines()) for cell in row] for row in rows]
    widths = [max(map(width, column)) for column in zip(*rows, strict=True)]
    lines = [f"{wrap(table.caption)}:"] if table.caption else []
    for row in rows:
        cells = zip(row, widths, right, strict=True)
        lines.append("  " + "   ".join((rjust if r else ljust)(c, w) for c, w, r in cells).rstrip())
    return "\n".join(lines + ([f"  ... and {counted(hidden, 'more row')}"] if hidden else []))


def _holds_numbers(column: Column) -> bool:
    listed = not isinstance(column, pd.DataFrame | Chances)
    return listed and not isinstance(next(iter(cast(Sequence[object], column)), ""), str)
