"""The papers' tables and figures, as `raterlens study` makes them."""

from pathlib import Path
from textwrap import fill

from raterlens.cli.output import write_picture
from raterlens.studies.papers import reproduce
from raterlens.studies.papers.exhibit import Effort
from validation import manual


def section(paper: str, folder: Path) -> manual.Section:
    blocks = {}
    for part, exhibit in reproduce(paper, (), Effort(folder=folder)):
        name = f"{paper}-{part}"
        if exhibit.draw:
            write_picture(exhibit.draw, manual.PICTURES / f"{name}.png")
            blocks[name] = _lines(f"[{exhibit.title}]({name}.png). {exhibit.method}")
        else:
            heading = _lines(f"**{exhibit.title}.** {exhibit.method}")
            blocks[name] = f"{heading}\n\n{manual.table(exhibit.rows())}"
    return manual.Section(blocks)


def _lines(text: str) -> str:
    return fill(text, 100, break_on_hyphens=False)
