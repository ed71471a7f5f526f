"""Rewrite the table in docs/warnings.md from the catalogue of warnings."""

from pathlib import Path

from raterlens.common.warning_codes import CATALOGUE

HEADER = "| code | gravity | meaning |\n"


def table() -> str:
    rows = (f"| `{code}` | {kind.gravity} | {kind.meaning} |\n" for code, kind in CATALOGUE.items())
    return "".join([HEADER, "|---|---|---|\n", *rows])


if __name__ == "__main__":
    page = Path(__file__).parents[1] / "docs" / "warnings.md"
    page.write_text(page.read_text().partition(HEADER)[0] + table())
