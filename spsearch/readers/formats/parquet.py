"""Parquet, a few rows at a time."""

from collections.abc import Iterator
from typing import Any

from spsearch.errors import InputError, import_extra
from spsearch.readers.decoding.source import CHUNK_BYTES, Entry, Source
from spsearch.readers.formats.typed_values import json_value

_BATCH_ROWS = 32  # Larger batches are hardly faster, and each row may be 32 MiB.
_VALUE_BYTES = 8  # What the smallest element of a list takes once it is read.


def parquet(source: Source) -> Iterator[Entry]:
    arrow = import_extra("pyarrow", "parquet")
    library = import_extra("pyarrow.parquet", "parquet")
    source.unit, source.has_columns = "row", True
    with source.seekable() as file:
        size = file.seek(0, 2)
        number = 0
        try:
            table = library.ParquetFile(file, buffer_size=CHUNK_BYTES, pre_buffer=False)
            for group in range(table.num_row_groups):
                rows = _batch_rows(table.metadata.row_group(group), source)
                for batch in table.iter_batches(rows, row_groups=[group], use_threads=False):
                    columns = [_values(column, arrow) for column in batch.columns]
                    source.consumed = size * (number + batch.num_rows) // table.metadata.num_rows
                    for values in zip(*columns, strict=True):
                        number += 1
                        yield number, dict(zip(batch.schema.names, map(json_value, values), strict=True))
        except InputError:
            raise
        except (arrow.ArrowException, OSError, ValueError, OverflowError, TypeError) as error:
            raise InputError(
                f"{source.at(number + 1)} cannot be read as Parquet ({error}). Export the file again."
            ) from error


def _batch_rows(group: Any, source: Source) -> int:
    """Refuse a row group that would expand hugely, and return how many of its rows are safe to hold."""
    columns = [group.column(index) for index in range(group.num_columns)]
    packed = sum(column.total_compressed_size for column in columns)
    unpacked = sum(
        column.total_uncompressed_size + _VALUE_BYTES * (column.num_values - group.num_rows)
        for column in columns
    )
    source.refuse_expansion(packed, unpacked)
    # Far more than prose compresses: perhaps one long value, which a dictionary repeats in every row.
    return 1 if unpacked > max(2**20, 20 * packed) else _BATCH_ROWS


def _values(column: Any, arrow: Any) -> Any:
    if arrow.types.is_timestamp(column.type) and column.type.unit == "ns":  # Finer than Python's datetime.
        column = column.cast(arrow.timestamp("us", column.type.tz), safe=False)
    return column.to_pylist()
