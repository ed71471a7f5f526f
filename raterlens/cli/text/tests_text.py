"""The results of diagnostic tests for people."""

from typing import TYPE_CHECKING

from raterlens.cli.terminal import wrap
from raterlens.cli.text import sections
from raterlens.report.diagnostic_test_tables import assumption_of, notes_on_tests, tables_of_tests
from raterlens.report.wording import ranking_rows

if TYPE_CHECKING:
    from raterlens.diagnostics.comparison import Comparison
    from raterlens.results.fit import Fit


def of_fit(fit: "Fit", ci_prob: float, pairs: str, comparison: "Comparison | None") -> str:
    """`pairs` is a sentence on those that the results suggest."""
    parts = [
        sections.introduce(fit.ratings, "result", "test"),
        sections.heading("Latent class model of diagnostic tests", fit, ci_prob),
        *sections.titled(tables_of_tests(fit, ci_prob)),
        wrap(" ".join(notes_on_tests(fit, ci_prob))),
    ]
    if comparison is not None:
        parts += sections.titled({"Models, best first": ranking_rows(comparison.table)})
        parts.append(wrap(comparison.sentence))
    assumption = f"{assumption_of(fit)} {pairs}"
    return "\n\n".join([*parts, sections.trust(fit, assumption.strip())])
