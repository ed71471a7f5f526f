"""Run the long studies, and write their tables into the manual."""

import argparse
import sys
import warnings
from collections.abc import Callable
from functools import partial
from hashlib import sha256
from pathlib import Path

import raterlens as rl
from raterlens.common.destinations import make_folder
from raterlens.studies.papers import PAPERS
from validation import (
    bootstrap,
    calibration,
    comparisons,
    conditions,
    coverage,
    crowds,
    flattery,
    manual,
    papers,
    real_truth,
    second_stage,
    verdict,
)


def main() -> None:
    parser = argparse.ArgumentParser("python -m validation", description=__doc__)
    parser.add_argument("sections", nargs="*", help="by default, all")
    parser.add_argument("--truth", type=Path, help="a folder of studies whose truth is known")
    parser.add_argument("--htt", type=Path, help="the HTT pilot study, as a long CSV file")
    parser.add_argument(
        "--crowds", type=Path, help="a folder of crowds, some of whose truth is known"
    )
    parser.add_argument("--mitoses", type=Path, help="the study of Tabata et al., as a CSV file")
    parser.add_argument("--scores", type=Path, help="a folder of markers whose truth is known")
    parser.add_argument("--folder", type=Path, help="where finished replicates are kept")
    given = parser.parse_args()
    sections: dict[str, Callable[[Path], manual.Section]] = {
        **{name: partial(papers.section, name) for name in PAPERS},
        "calibration": calibration.section,
        "second-stage": second_stage.section,
        "coverage": coverage.section,
        "bootstrap": bootstrap.section,
        "real-truth": partial(real_truth.section, given.truth),
        "verdict": partial(verdict.section, given.htt),
        "crowds": partial(crowds.section, given.truth, given.crowds),
        "conditions": partial(conditions.section, given.mitoses),
        "markers": partial(comparisons.markers_section, given.scores),
        "groups": partial(comparisons.groups_section, given.truth),
        "systems": partial(comparisons.systems_section, given.truth),
        "flattery": flattery.section,
    }
    if unknown := set(given.sections) - set(sections):
        parser.error(f"no section {', '.join(unknown)}; they are {', '.join(sections)}")

    warnings.simplefilter("ignore", rl.RaterlensWarning)
    folder, faults = given.folder or manual.ROOT / "build/validation" / _source_hash(), []
    for name in given.sections or sections:
        found = sections[name](make_folder(folder / name))
        manual.rewrite(found.blocks)
        faults += found.faults
    sys.exit("\n".join(faults) or None)


def _source_hash() -> str:
    """So that a run goes on only from replicates that the same code made."""
    paths = [*Path(rl.__file__).parent.rglob("*.py"), *Path(__file__).parent.glob("*.py")]
    return sha256(b"".join(path.read_bytes() for path in sorted(paths))).hexdigest()[:12]


if __name__ == "__main__":
    main()
