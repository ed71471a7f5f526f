"""Parquet files."""

import io
from dataclasses import replace
from typing import Any

import pyarrow as pa
from pyarrow import compute, parquet

from raterlens.common.notices import Notice, listing
from raterlens.common.options import option
from raterlens.data import limits
from raterlens.data.choices import Choices
from raterlens.data.formats.labelled import labelled_table
from raterlens.data.table import Table


def read_parquet(raw: bytes, source: str, choices: Choices) -> Table:
    file = parquet.ParquetFile(io.BytesIO(raw))
    about = file.metadata
    limits.require_few_columns(source, about.num_columns)
    groups = [about.row_group(i) for i in range(about.num_row_groups)]
    chunks = [(i, group.column(i)) for group in groups for i in range(about.num_columns)]
    limits.require_small_table(source, about.num_rows, sum(c.num_values for _, c in chunks))
    size = sum(
        max(c.total_uncompressed_size, c.num_values * file.schema.column(i).length)
        for i, c in chunks
    )
    limits.require_small_file(source, size, unpacked=True)

    # Text that the file keeps once is read once, however many rows have it.
    plain = {c.path_in_schema for _, c in chunks if not c.has_dictionary_page}
    shared = {c.path_in_schema for _, c in chunks if c.physical_type == "BYTE_ARRAY"} - plain
    categories = {f.name for f in file.schema_arrow if pa.types.is_dictionary(f.type)}
    file = parquet.ParquetFile(io.BytesIO(raw), read_dictionary=sorted(shared - categories))
    growing = [c.total_uncompressed_size for _, c in chunks if "DELTA_BYTE_ARRAY" in c.encodings]
    content = _in_batches(file, sum(growing), source) if growing else file.read()
    most = max(limits.MOST_BYTES, 100 * about.num_rows)
    heavy = [n for n in content.column_names if sum(map(_text_size, content[n].chunks)) > most]
    # Whole numbers with gaps would otherwise become floats, and long ids would lose digits.
    frame = content.drop_columns(heavy).to_pandas(
        integer_object_nulls=True, maps_as_pydicts="lossy"
    )
    table = labelled_table(frame, source, {})
    # With no dictionary in the file, categories come back in the order of their first rows.
    real = [i for i, name in enumerate(table.names) if name in categories - plain]
    table = replace(
        table,
        orders={i: order for i, order in table.orders.items() if i in real},
        categories={i: order for i, order in table.categories.items() if i in real},
    )
    saved = (file.schema_arrow.pandas_metadata or {}).get("columns", ())
    ordered = [c["name"] for c in saved if (c["metadata"] or {}).get("ordered")]
    if lost := [name for name in ordered if name not in categories - plain]:
        message = (
            f"{source}: the order of the categories of {listing(lost)} is lost, as the file does "
            f"not keep it. Numbers go by size. For another order, give {option('levels')}."
        )
        table = table.saying(Notice("order-lost", message))
    return (
        table.saying(f"Not read, as their text is too long: {listing(heavy)}.") if heavy else table
    )


def _text_size(array: Any) -> int:
    """How long the text that the file keeps once would be, if each row had its own copy."""
    if pa.types.is_dictionary(array.type) and "string" in str(array.type.value_type):
        return compute.sum(compute.binary_length(array.dictionary).take(array.indices)).as_py() or 0
    if pa.types.is_struct(array.type):
        return sum(map(_text_size, array.flatten()))
    return _text_size(array.values) if hasattr(array, "values") else 0


def _in_batches(file: Any, longest: int, source: str) -> Any:
    """Read text that is stored as changes to the row above, and so may be of any total length."""
    batches, size = [], 0
    for batch in file.iter_batches(max(1, 4 * limits.MOST_BYTES // max(longest, 1))):
        limits.require_small_file(source, (size := size + batch.nbytes) // 4, unpacked=True)
        batches.append(batch)
    return pa.Table.from_batches(batches)
