"""Paths. The wheel is built without polars, so Parquet and Arrow files are read by whichever library is installed."""

import json
import os
import tempfile
from collections.abc import Callable, Iterable, Iterator
from functools import cache, partial
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from ._columns import Converted, converted, library
from ._errors import DataError
from ._table import Table

PARQUET_ENDINGS = (".parquet", ".pq")
COLUMNAR_ENDINGS = (*PARQUET_ENDINGS, ".arrow", ".feather", ".ipc")


class FileTable(Table):
    """Its rows count from 1, as on the command line, and each column is read when a fit asks for it."""

    def __init__(self, path: Path, empty: Any, rows: int, read: Callable[[str], Any], first_row: int = 0) -> None:
        super().__init__(empty, library(empty))
        self.name, self.rows, self.read, self.first_row = str(path), rows, read, first_row

    def column(self, index: int, as_labels: bool) -> Converted:
        return converted(self.read(self.names[index]), as_labels)

    def row_name(self, row: int) -> str:
        return str(self.first_row + row + 1)


def _categorical_in_pandas(described: str | bytes | None) -> list[str]:
    columns = json.loads(described)["columns"] if described else []
    return [column["field_name"] for column in columns if column["pandas_type"] == "categorical"]


def _as_its_owner_had_it(table: Any) -> Any:
    """The one column of a table that pyarrow read."""
    import pyarrow as pa

    field, column = table.field(0), table.column(0)
    # The dictionary of a polars `Categorical` is in the order of first appearance, which means nothing.
    is_unordered = any(key.startswith(b"_PL_CATEGORICAL") for key in field.metadata or {})
    return column.cast(pa.large_string()) if is_unordered else column


def _parquet_tables(path: Path) -> Iterator[Table]:
    import pyarrow as pa
    import pyarrow.compute as pc
    from pyarrow.parquet import ParquetFile

    with ParquetFile(path) as file:
        metadata, empty = file.metadata, file.schema_arrow.empty_table()
    # Parquet stores a categorical of numbers as plain numbers, so only their own order is left.
    named = _categorical_in_pandas((empty.schema.metadata or {}).get(b"pandas"))
    recoded = [field.name for field in empty.schema if field.name in named and not pa.types.is_dictionary(field.type)]
    for name in recoded:
        empty = empty.set_column(empty.schema.get_field_index(name), name, empty[name].dictionary_encode())

    @cache
    def levels(name: str) -> Any:
        with ParquetFile(path, metadata=metadata) as file:
            return file.read([name], use_threads=False)[name].unique().drop_null().sort()

    def read(group: int, name: str) -> Any:
        with ParquetFile(path, metadata=metadata) as file:
            column = _as_its_owner_had_it(file.read_row_group(group, [name], use_threads=False))
        if name in recoded:
            return pa.DictionaryArray.from_arrays(pc.index_in(column, levels(name)).combine_chunks(), levels(name))
        return column

    first_row = 0
    for group in range(metadata.num_row_groups):
        rows = metadata.row_group(group).num_rows
        yield FileTable(path, empty, rows, partial(read, group), first_row)
        first_row += rows


def _arrow_table(path: Path) -> Table:
    """The file is never mapped into memory, where cutting it short would kill the process."""
    import pyarrow as pa
    from pyarrow import feather

    def read(name: str) -> Any:
        return _as_its_owner_had_it(feather.read_table(path, [name], memory_map=False, use_threads=False))

    try:
        with pa.OSFile(str(path)) as file:
            empty = pa.ipc.open_file(file).schema.empty_table()
    except pa.ArrowInvalid:
        # The first version of Feather has no schema that can be read alone.
        empty = feather.read_table(path, memory_map=False).schema.empty_table()
    return FileTable(path, empty, len(read(empty.column_names[0])), read)


def _polars_table(path: Path, is_parquet: bool) -> Table:
    import polars as pl

    if is_parquet:
        frame, named = pl.read_parquet(path), _categorical_in_pandas(pl.read_parquet_metadata(path).get("pandas"))
    else:
        # Given a path, polars would map the file into memory.
        content = path.read_bytes()
        frame = pl.read_ipc(content)
        is_from_polars = b"_PL_CATEGORICAL" in content
        named = [] if is_from_polars else [name for name, kind in frame.schema.items() if kind == pl.Categorical]

    def read(name: str) -> Any:
        if name in named:
            raise TypeError("it is categorical, and only pyarrow can read the order of its levels; install that")
        return frame[name]

    return FileTable(path, frame.clear(), frame.height, read)


def _tables(path: Path) -> Iterable[Table]:
    is_parquet = path.suffix.lower() in PARQUET_ENDINGS
    if not find_spec("pyarrow"):
        return [_polars_table(path, is_parquet)]
    return _parquet_tables(path) if is_parquet else [_arrow_table(path)]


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


def stamps(data: Any) -> list[tuple[Path, int, int]]:
    """The size and time of each file that some paths stand for, which change when it is edited."""
    paths = [Path(path) for path in (data if isinstance(data, list | tuple) else [data])]
    files = [
        file for path in paths for file in (sorted(path.rglob("*")) if path.is_dir() else [path]) if file.is_file()
    ]
    return [
        (file, status.st_size, status.st_mtime_ns) for file, status in zip(files, map(Path.stat, files), strict=True)
    ]


def sources(data: Any) -> Path | Table | tuple[Path | Table, ...]:
    paths = [Path(path) for path in (data if isinstance(data, list | tuple) else [data])]
    found = [source for path in paths for source in _sources(path)]
    # What all the named paths share says nothing about a row.
    shared = len(os.path.commonprefix([path.parts for path in paths]))
    for source in found:
        if isinstance(source, Table):
            source.folders = Path(source.name).parts[shared:-1]
    return found[0] if len(found) == 1 else tuple(found)


def write_whole(path: str | os.PathLike[str], content: bytes) -> None:
    """Replaces a file only once its new content has been written."""
    target = Path(path).resolve()
    with tempfile.TemporaryDirectory(dir=target.parent) as folder:
        draft = Path(folder, target.name)
        draft.write_bytes(content)
        if target.exists():
            draft.chmod(target.stat().st_mode)
        draft.replace(target)
