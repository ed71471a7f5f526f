"""Each paper's tables and figures, by the names that `raterlens study` takes."""

from collections.abc import Iterator, Sequence

from raterlens.common.notices import require_choice
from raterlens.studies.papers import albert, nelson, xie, zhang
from raterlens.studies.papers.exhibit import Effort, Exhibit

PAPERS = {
    "albert": albert.PARTS | albert.SLIDE_PARTS,
    "xie": xie.PARTS,
    "zhang": zhang.PARTS,
    "nelson": nelson.PARTS,
}


def reproduce(paper: str, only: Sequence[str], effort: Effort) -> Iterator[tuple[str, Exhibit]]:
    """Rerun a paper's tables and figures, and yield each as it is finished."""
    parts = PAPERS[paper]
    for name in only:
        require_choice("only", name, list(parts))
    return ((name, make(effort)) for name, make in parts.items() if name in only or not only)
