"""The generated blocks of the manual's pages, each between two comments that name it."""

import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path

ROOT = Path(__file__).parents[1]
PICTURES = ROOT / "docs/validation"


@dataclass(frozen=True)
class Section:
    """`faults` are the checks that failed."""

    blocks: dict[str, str]
    faults: list[str] = field(default_factory=list)


def table(rows: Sequence[Sequence[object]]) -> str:
    """The first row is the header."""
    header, *body = (f"| {' | '.join(map(str, row))} |" for row in rows)
    return "\n".join([header, "|---" * len(rows[0]) + "|", *body])


def cell(score: str, value: float) -> str:
    """A percentage for a share of intervals or of subjects, and else three decimals."""
    share = score.endswith("cover") or score.startswith("sure")
    return "" if math.isnan(value) else f"{value:.0%}" if share else f"{value:.3f}"


def rewrite(blocks: Mapping[str, str]) -> None:
    for name, block in blocks.items():
        page, place = find(name)
        before, after = place.string[: place.start(1)], place.string[place.end(1) :]
        page.write_text(f"{before}\n{block}\n\n{after}", encoding="utf-8")


def find(name: str) -> tuple[Path, re.Match[str]]:
    """The page that has this block, and a match whose first group is the block's text."""
    pattern = re.compile(rf"<!-- {re.escape(name)} -->\n(.*?)<!-- end -->", re.DOTALL)
    for page in sorted((ROOT / "docs").rglob("*.md")):
        if place := pattern.search(page.read_text(encoding="utf-8")):
            return page, place
    raise LookupError(f"The manual has no block called {name}.")
