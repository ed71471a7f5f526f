"""The small pieces of HTML by which results show in a notebook. All text is escaped."""

from collections.abc import Iterable
from html import escape

import pandas as pd

from raterlens.data.notices import Notice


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
