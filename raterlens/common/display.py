"""How results show in a notebook, with all text escaped, and at a prompt."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Sequence
from html import escape

import pandas as pd

from raterlens.common.notices import (
    Notice,
)


def notebook_html(title: str, *parts: str | pd.DataFrame, warnings: Iterable[Notice] = ()) -> str:
    """A heading, then paragraphs and tables. The classes stop `$a$` being set as mathematics."""
    blocks = [f"<p><strong>{escape(title)}</strong></p>"]
    for part in parts:
        if isinstance(part, str):
            blocks.append(f"<p>{escape(part)}</p>")
        else:
            blocks.append(part.to_html(float_format="{:.3f}".format, na_rep="", max_rows=60))
    blocks += [f"<p><strong>Warning:</strong> {escape(n.message)}</p>" for n in warnings]
    return f'<div class="tex2jax_ignore mathjax_ignore">{"".join(blocks)}</div>'


class Shown(ABC):
    """A result that shows as a title, tables and sentences, and its warnings."""

    warnings: tuple[Notice, ...]

    @abstractmethod
    def _title(self) -> str: ...

    @abstractmethod
    def _parts(self) -> Sequence[str | pd.DataFrame]: ...

    def __repr__(self) -> str:
        parts = (
            p if isinstance(p, str) else p.to_string(float_format="{:.3f}".format, max_rows=60)
            for p in self._parts()
        )
        notices = (f"Warning: {notice.message}" for notice in self.warnings)
        return "\n\n".join([self._title(), *parts, *notices])

    def _repr_html_(self) -> str:
        return notebook_html(self._title(), *self._parts(), warnings=self.warnings)


def title_of(result: Shown) -> str:
    """The line with which a result introduces itself."""
    return result._title()


def sentences_of(result: Shown) -> list[str]:
    """What a result says between its tables."""
    return [part for part in result._parts() if isinstance(part, str)]
