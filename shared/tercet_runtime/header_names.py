"""Lets aiokafka get past a record whose header name is not UTF-8.

aiokafka 0.14 decodes header names inside its fetcher and raises there, so one such record from an
outside producer would block its partition for ever. Here a batch that fails is read again by
aiokafka's pure-Python reader, with the bad bytes replaced by U+FFFD.
"""

from collections.abc import Iterator
from itertools import islice
from typing import Any

from aiokafka.consumer import fetcher
from aiokafka.record.default_records import _DefaultRecordBatchPy
from aiokafka.record.memory_records import _MemoryRecordsPy


class _Forgiving(bytearray):
    def __getitem__(self, index: Any) -> Any:
        part = super().__getitem__(index)
        return _Forgiving(part) if isinstance(index, slice) else part

    def decode(self, encoding: str = "utf-8", errors: str = "replace") -> str:
        return super().decode(encoding, errors)


class _Batch:
    def __init__(self, batch: Any, raw: memoryview) -> None:
        self._batch = batch
        self._raw = raw

    def __getattr__(self, name: str) -> Any:
        return getattr(self._batch, name)

    def __next__(self) -> Any:
        return next(self._batch)

    def __iter__(self) -> Iterator[Any]:
        done = 0
        try:
            for record in self._batch:
                yield record
                done += 1
        except UnicodeDecodeError:
            again = _DefaultRecordBatchPy(self._raw)
            again._maybe_uncompress()
            again._buffer = _Forgiving(again._buffer)
            yield from islice(again, done, None)


class _Records(_MemoryRecordsPy):  # type: ignore[misc]
    def next_batch(self) -> _Batch | None:
        raw = self._next_slice
        return None if raw is None else _Batch(super().next_batch(), raw)


def forgive_header_names() -> None:
    fetcher.MemoryRecords = _Records
