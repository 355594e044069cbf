"""A Spark DataFrame's partitions. Spark schedules, retries and shuffles; the bytes that it moves are the library's."""

import re
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from functools import partial
from itertools import pairwise
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from pyspark import RDD, StorageLevel, TaskContext
from pyspark.serializers import NoOpSerializer
from pyspark.sql import functions, types

from ._errors import DataError, Error, UsageError, announce
from ._native import Executor
from ._table import Table, spelt_out

#: A row's number has its partition above these bits, as in Spark's own `monotonically_increasing_id`.
ROW_BITS = 33
#: How many replies are merged in one place.
FAN_IN = 32
#: Whole groups are fitted or stored once so many rows have gathered.
GROUPED_ROWS = 200_000

MakeExecutor = Callable[[], Executor]


def _first_row() -> int:
    context = TaskContext.get()
    return (context.partitionId() if context else 0) << ROW_BITS


def _row_name(row: int) -> str:
    return f"{row % (1 << ROW_BITS)} of partition {row >> ROW_BITS}"


class Batch(Table):
    def __init__(self, rows: Any, first_row: int) -> None:
        super().__init__(rows, "pyarrow")
        self.first_row = first_row

    def row_name(self, row: int) -> str:
        return _row_name(self.first_row + row)


class Headings(Batch):
    def __init__(self, schema: Any) -> None:
        super().__init__({}, 0)
        self.names = [field.name for field in schema]
        self.are_numeric = [isinstance(field.dataType, types.NumericType) for field in schema]


def _map_batches(frame: Any, work: Callable[..., Iterator[Any]], schema: Any) -> Any:
    """`mapInArrow` looks each column up again without quotes, so a name with a dot must be hidden from it."""
    names = frame.columns

    def named(batches: Iterable[Any]) -> Iterator[Any]:
        return work(batch.rename_columns(names) for batch in batches)

    return frame.toDF(*(f"c{index}" for index in range(len(names)))).mapInArrow(named, schema)


def _numbered(batches: Iterable[Any]) -> Iterator[Batch]:
    first_row = _first_row()
    for batch in batches:
        if batch.num_rows:
            yield Batch(batch, first_row)
        first_row += batch.num_rows


def _as_rows(blobs: list[bytes]) -> Any:
    return pa.record_batch({"blob": pa.array(blobs, pa.binary())})


def _stored(make: MakeExecutor, by: str | None, batches: Iterable[Any]) -> Iterator[Any]:
    """A partition's blocks, and last its reply. With `by`, each block has whole groups."""
    executor, total = make(), Executor.merge([])
    for batch in _numbered(batches if by is None else _whole_groups(batches, by)):
        blocks, reply = executor.store(batch, batch.first_row)
        total = Executor.merge([total, reply])
        if blocks:
            yield _as_rows(blocks)
    yield _as_rows([total])


def _whole_groups(batches: Iterable[Any], by: str) -> Iterator[Any]:
    """From batches that are sorted by `by`."""
    held: list[Any] = []
    rows = 0
    for batch in batches:
        if rows >= GROUPED_ROWS and batch.num_rows:
            others = np.flatnonzero(~np.asarray(pc.is_in(batch[by], held[-1][by][-1:])))
            if others.size:
                yield pa.Table.from_batches([*held, batch[: others[0]]])
                held, rows, batch = [], 0, batch[others[0] :]
        if batch.num_rows:
            held.append(batch)
            rows += batch.num_rows
    if held:
        yield pa.Table.from_batches(held)


def _fitted(make: MakeExecutor, by: str, batches: Iterable[Any]) -> Iterator[Any]:
    executor = make()
    replies = [executor.fit_groups(batch, batch.first_row) for batch in _numbered(_whole_groups(batches, by))]
    yield _as_rows([Executor.merge(replies)])


def _replies(index: int, blobs: Iterable[bytes]) -> Iterator[tuple[int, bytes]]:
    yield index, Executor.merge(list(deque(blobs, maxlen=1)))


def _answers(make: MakeExecutor, query: Any, index: int, blobs: Iterable[bytes]) -> Iterator[tuple[int, bytes]]:
    yield index, make().answer(query.value, (block for block, _ in pairwise(blobs)))


def _merged(replies: Iterable[tuple[int, bytes]]) -> bytes:
    return Executor.merge([reply for _, reply in sorted(replies)])


def _tree_reduced(replies: Any) -> bytes:
    """Unlike `treeReduce`, it merges in the order of the partitions, so that a retry changes no digit."""
    while (count := replies.getNumPartitions()) > FAN_IN:
        replies = replies.groupBy(lambda reply: reply[0] // FAN_IN, -(-count // FAN_IN), int).mapValues(_merged)
    return _merged(replies.collect())


@contextmanager
def _plainly(sparks_own: list[Exception]) -> Iterator[None]:
    """A failure of Spark's own in one line."""
    try:
        yield
    except Exception as error:
        sparks_own.append(error)
        causes = re.findall(r"^(?:Caused by|):? ?[\w.]+(?:Exception|Error): (.*)", str(error), re.MULTILINE)
        raise DataError(f"Spark could not read the rows: {causes[-1] if causes else error}") from error


class Cluster(Headings):
    """The driver's side. Use it in a `with` block, which releases the cache."""

    def __init__(self, frame: Any, command: str, subject: str, keywords: dict[str, Any]) -> None:
        if ".connect." in type(frame).__module__:
            raise UsageError("Spark Connect is not supported, because it has no RDDs; use a classic session")
        super().__init__(frame.schema)
        self.frame = frame
        self.cached: Any = None
        self.failures: list[Exception] = []
        self.make = partial(Executor, command, subject, Headings(frame.schema), keywords)

    def __enter__(self) -> "Cluster":
        return self

    def __exit__(self, kind: object, error: BaseException | None, traceback: object) -> None:
        if self.cached is not None:
            self.cached.unpersist(blocking=True)
        if error is not None and self.failures:
            error.__cause__ = self.failures[0]

    def _column(self, index: int) -> Any:
        return self.frame["`" + self.names[index].replace("`", "``") + "`"]

    def _mapped(self, frame: Any, columns: list[int], work: Callable[..., Iterator[Any]]) -> Any:
        """An RDD of plain bytes. `DataFrame.rdd` would pickle each block, which doubles the time of a fit."""
        context = frame.sparkSession.sparkContext
        blobs = _map_batches(frame.select(*map(self._column, columns)), work, "blob binary")
        as_bytes = getattr(blobs._jdf, "as")(context._jvm.org.apache.spark.sql.Encoders.BINARY())
        return RDD(as_bytes.javaRDD(), context, NoOpSerializer())

    def _grouped(self, by: int) -> Any:
        return self.frame.repartition(self._column(by)).sortWithinPartitions(self._column(by))

    def _coarsest(self, columns: list[int]) -> int:
        if len(columns) == 1:
            return columns[0]
        counts = self.frame.agg(*(functions.count_distinct(self._column(column)) for column in columns)).first()
        return columns[list(counts).index(min(counts))]

    def store(self, columns: list[int], groups: list[int]) -> bytes:
        with _plainly(self.failures):
            frame, name = self.frame, None
            if groups:
                by = self._coarsest(groups)
                frame, name = self._grouped(by), self.names[by]
            cached = self.cached = self._mapped(frame, columns, partial(_stored, self.make, name))
            return _tree_reduced(cached.persist(StorageLevel.MEMORY_AND_DISK_DESER).mapPartitionsWithIndex(_replies))

    def answer(self, query: bytes) -> bytes:
        with _plainly(self.failures):
            shared = self.cached.context.broadcast(query)
            try:
                return _tree_reduced(self.cached.mapPartitionsWithIndex(partial(_answers, self.make, shared)))
            finally:
                shared.destroy()

    def fit_groups(self, columns: list[int], by: int) -> bytes:
        with _plainly(self.failures):
            fitted = self._mapped(self._grouped(by), columns, partial(_fitted, self.make, self.names[by]))
            return _tree_reduced(fitted.mapPartitionsWithIndex(_replies))


#: From a table to its predictions, the number of them for each row, and the notes and warnings.
Predict = Callable[[Table], tuple[dict[str, Any], int, list[str], list[str]]]


def _without_counts(caution: str) -> str:
    """A batch counts only its own rows."""
    return re.sub(r"\b\d+ rows?\b", "some rows", caution)


def _checked(predict: Predict, batches: Iterable[Any]) -> Iterator[Any]:
    names: dict[str, None] = {}
    cautions: dict[str, None] = {}
    blanks, problem = 0, None
    try:
        for batch in _numbered(batches):
            columns, _, _, more = predict(batch)
            cautions |= dict.fromkeys(map(_without_counts, more))
            names |= dict.fromkeys(columns)
            blanks += int(np.isnan(columns["estimate"]).sum())
    except Error as error:
        problem = f"{type(error).__name__}:{error}"
    texts = pa.list_(pa.string())
    schema = pa.schema([("names", texts), ("cautions", texts), ("blanks", pa.int64()), ("problem", pa.string())])
    yield pa.record_batch([[list(names)], [list(cautions)], [blanks], [problem]], schema=schema)


def _predicted(predict: Predict, names: list[str], batches: Iterable[Any]) -> Iterator[Any]:
    for batch in filter(len, batches):
        columns, each, _, _ = predict(Batch(batch, 0))
        rows = batch if each == 1 else batch.take(np.repeat(np.arange(batch.num_rows), each))
        added = [
            pa.array(spelt_out(columns.get(name, np.full(rows.num_rows, np.nan))), from_pandas=True) for name in names
        ]
        yield pa.record_batch([*rows.columns, *added], names=[*rows.column_names, *names])


def predictions(frame: Any, predict: Predict, usual: Iterable[str]) -> Any:
    """`frame` with the predictions beside its own columns. It is gone through once first, to raise any error now."""
    with _plainly([]):
        schema = "names array<string>, cautions array<string>, blanks long, problem string"
        found = _map_batches(frame, partial(_checked, predict), schema).collect()
    for kind, _, message in (part.problem.partition(":") for part in found if part.problem):
        raise (UsageError if kind == "UsageError" else DataError)(message)
    announce([], list(dict.fromkeys(caution for part in found for caution in part.cautions)))
    if blanks := sum(part.blanks for part in found):
        announce([], [f"{blanks} predictions are null, for a missing value or because the model gives none there"])
    names = [name for name in max([part.names for part in found] + [list(usual)], key=len) if name != "row"]
    if taken := set(names) & set(frame.columns):
        raise UsageError(f"the frame has the columns {sorted(taken)} already; rename them")
    added = [types.StructField(name, types.StringType() if name == "class" else types.DoubleType()) for name in names]
    return _map_batches(frame, partial(_predicted, predict, names), types.StructType([*frame.schema, *added]))
