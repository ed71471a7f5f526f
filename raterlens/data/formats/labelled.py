"""SPSS and Stata files, and any frame whose codes carry labels."""

import io
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from raterlens.common.notices import counted
from raterlens.data import limits
from raterlens.data.choices import Choices
from raterlens.data.formats.opening import extra
from raterlens.data.table import Table, as_text, frame_table

type Labels = Mapping[Any, str]  # by code

_BYTES_A_CELL = 32  # longer text counts as several cells against the limit


def read_spss(raw: bytes, source: str, choices: Choices) -> Table:
    read = extra("pyreadstat", source, "an SPSS").read_sav
    return _read_labelled(read, raw, source, choices)


def read_stata(raw: bytes, source: str, choices: Choices) -> Table:
    read = extra("pyreadstat", source, "a Stata").read_dta
    return _read_labelled(read, raw, source, choices)


def _read_in_subprocess(
    read: Any, raw: bytes, source: str, encoding: str | None
) -> tuple[pd.DataFrame, Any]:
    """The frame and its metadata, read in another process, since a damaged file can crash it."""
    from joblib.externals import loky

    with loky.ProcessPoolExecutor(1, env={"PYTHONFAULTHANDLER": ""}) as process:

        def ask(**options: Any) -> Any:
            try:
                return process.submit(read, io.BytesIO(raw), encoding=encoding, **options).result()
            except loky.BrokenProcessPool:
                raise ValueError("its reader crashed") from None

        _, about = ask(metadataonly=True)
        limits.require_few_columns(source, about.number_columns)
        width = sum(max(1, size // _BYTES_A_CELL) for size in about.variable_storage_width.values())
        rows = about.number_rows or min(limits.MOST_CELLS // width, 2 * limits.MOST_RATINGS) + 1
        if about.number_rows:
            limits.require_small_table(source, rows, rows * width)
        frame, about = ask(user_missing=True, row_limit=rows)
    limits.require_small_table(source, len(frame), len(frame) * width)
    return frame, about


def _read_labelled(read: Any, raw: bytes, source: str, choices: Choices) -> Table:
    frame, about = _read_in_subprocess(read, raw, source, choices.encoding)
    labels, blanked = {}, 0
    for name in frame:

        def is_missing(code: Any, name: str = name) -> bool:
            ranges = about.missing_ranges.get(name, ())
            return code in about.missing_user_values.get(name, ()) or any(
                span["lo"] <= code <= span["hi"] for span in ranges
            )

        gaps = frame[name].isin([*filter(is_missing, frame[name].dropna().unique())])
        frame[name], blanked = frame[name].mask(gaps), blanked + int(gaps.sum())
        own = about.variable_value_labels.get(name, {})
        numeric = not pd.api.types.is_string_dtype(frame[name].dropna())
        labels[name] = {
            code: label
            for code, label in own.items()
            if numeric and not isinstance(code, str) and not is_missing(code)
        }
    return labelled_table(frame, source, labels, blanked)


def labelled_table(
    frame: pd.DataFrame, source: str, labels: Mapping[Any, Labels], blanked: int = 0
) -> Table:
    """Make a `Table` from a frame with value labels.

    Labelled codes become an ordered category, in which a code without a label is its own.
    `blanked` counts the values that the file declared missing.
    """
    codes = {}
    for name, own in labels.items():
        if not own:
            continue
        values = sorted({*own, *frame[name].dropna()})
        texts = [as_text(own.get(code)) or as_text(code) for code in values]
        if len({text.casefold() for text in texts}) < len(texts):  # a label serves two codes
            texts = [f"{as_text(code)} {own.get(code, '')}".strip() for code in values]
        codes[as_text(name)] = dict(zip(map(float, values), texts, strict=True))
        positions = pd.Index(values).get_indexer(frame[name])
        frame[name] = pd.Categorical.from_codes(positions, texts, ordered=True)
    table = frame_table(frame, source)
    return replace(
        table,
        notes=(f"The file itself marks {counted(blanked, 'value')} as missing.",)
        if blanked
        else (),
        rows=np.arange(1, len(frame) + 1),
        row_ids=None if isinstance(frame.index, pd.RangeIndex) else table.row_ids,
        codes={i: codes[name] for i, name in enumerate(table.names) if name in codes},
    )
