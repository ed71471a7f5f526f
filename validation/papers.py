"""The papers' tables and figures, as `raterlens study` makes them."""

from pathlib import Path
from textwrap import fill

from raterlens.cli.files import write_picture
from raterlens.studies.papers.catalogue import reproduce
from raterlens.studies.papers.effort import Effort
from validation import manual


def section(paper: str, folder: Path) -> manual.Section:
    blocks = {}
    for part, exhibit in reproduce(paper, (), Effort(folder=folder)):
        name = f"{paper}-{part}"
        if exhibit.draw:
            write_picture(exhibit.draw, manual.PICTURES / f"{name}.png")
            blocks[name] = fill(f"[{exhibit.title}](validation/{name}.png). {exhibit.method}", 100)
        else:
            heading = fill(f"**{exhibit.title}.** {exhibit.method}", 100)
            blocks[name] = f"{heading}\n\n{manual.table(exhibit.rows())}"
    return manual.Section(blocks)
