"""Paths. The wheel is built without polars, so Parquet and Arrow files are read by whichever library is installed."""

import os
from collections.abc import Iterator
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from ._columns import Converted, converted, library
from ._errors import DataError
from ._table import Table

PARQUET_ENDINGS = (".parquet", ".pq")
COLUMNAR_ENDINGS = (*PARQUET_ENDINGS, ".arrow", ".feather", ".ipc")


class FileTable(Table):
    """Its rows count from 1, as on the command line."""

    def __init__(self, path: Path, data: Any, first_row: int = 0) -> None:
        super().__init__(data, library(data))
        self.name, self.first_row = str(path), first_row

    def row_name(self, row: int) -> str:
        return str(self.first_row + row + 1)


class RowGroup(FileTable):
    """Each column is read when a fit asks for it."""

    def __init__(self, path: Path, metadata: Any, empty: Any, group: int, first_row: int) -> None:
        super().__init__(path, empty, first_row)
        self.metadata, self.group, self.rows = metadata, group, metadata.row_group(group).num_rows

    def column(self, index: int, as_labels: bool) -> Converted:
        from pyarrow.parquet import ParquetFile

        with ParquetFile(self.name, metadata=self.metadata) as file:
            name = self.headings[index][0]
            return converted(file.read_row_group(self.group, [name], use_threads=False)[name], as_labels)


def _tables(path: Path) -> Iterator[Table]:
    is_parquet = path.suffix.lower() in PARQUET_ENDINGS
    if not find_spec("pyarrow"):
        import polars as pl

        yield FileTable(path, pl.read_parquet(path) if is_parquet else pl.read_ipc(path))
        return
    from pyarrow import feather, parquet

    if not is_parquet:
        yield FileTable(path, feather.read_table(path, memory_map=True))
        return
    with parquet.ParquetFile(path) as file:
        metadata, empty, first_row = file.metadata, file.schema_arrow.empty_table(), 0
    for group in range(metadata.num_row_groups):
        yield RowGroup(path, metadata, empty, group, first_row)
        first_row += metadata.row_group(group).num_rows


def _is_columnar(path: Path) -> bool:
    return path.suffix.lower() in COLUMNAR_ENDINGS


def _sources(path: Path) -> list[Path | Table]:
    if path.is_dir():
        within = sorted(file for file in path.iterdir() if not file.name.startswith((".", "_")))
        sources = [source for file in within for source in _sources(file)]
        return sources if any(isinstance(source, Table) for source in sources) else [path]
    if not _is_columnar(path):
        return [path]
    if not (find_spec("pyarrow") or find_spec("polars")):
        raise DataError(f"{path}: Parquet and Arrow files need pyarrow or polars; install one")
    try:
        return list(_tables(path))
    except Exception as error:
        raise DataError(f"{path}: cannot be read ({error})") from error


def are_paths(data: Any) -> bool:
    """A list of text is taken for values, unless its first item names a file."""
    if isinstance(data, list | tuple) and data and isinstance(data[0], str | os.PathLike):
        is_named = isinstance(data[0], os.PathLike) or os.path.exists(data[0])
        return is_named and all(isinstance(item, str | os.PathLike) for item in data)
    return isinstance(data, str | os.PathLike)


def sources(data: Any) -> Path | Table | tuple[Path | Table, ...]:
    found = [source for path in (data if isinstance(data, list | tuple) else [data]) for source in _sources(Path(path))]
    return found[0] if len(found) == 1 else tuple(found)
