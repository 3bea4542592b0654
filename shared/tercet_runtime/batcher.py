"""Serves many concurrent requests with one piece of work, and never waits to fill a batch."""

import asyncio
import contextvars
from collections.abc import Awaitable, Callable, Sequence
from typing import Generic, TypeVar

Item = TypeVar("Item")
Result = TypeVar("Result")


class Batcher(Generic[Item, Result]):
    """A lone request is served at once. Those that come meanwhile make up the next batch.

    `work` returns one result for each item, in order. If it raises, the whole batch gets the error.
    The queue is as long as the number of waiting callers, which each user bounds.
    """

    def __init__(
        self, work: Callable[[list[Item]], Awaitable[Sequence[Result]]], size: int = 500
    ) -> None:
        self._work = work
        self._size = size
        self._queue: list[tuple[Item, asyncio.Future[Result]]] = []
        self._worker: asyncio.Task[None] | None = None

    def __call__(self, item: Item) -> asyncio.Future[Result]:
        future: asyncio.Future[Result] = asyncio.get_running_loop().create_future()
        self._queue.append((item, future))
        if self._worker is None or self._worker.done():
            # A batch belongs to no one caller, so it inherits no caller's span.
            self._worker = asyncio.create_task(self._drain(), context=contextvars.Context())
        return future

    async def _drain(self) -> None:
        while self._queue:
            taken, self._queue = self._queue[: self._size], self._queue[self._size :]
            batch = [(item, future) for item, future in taken if not future.done()]
            if not batch:
                continue
            try:
                results = await self._work([item for item, _ in batch])
                for (_, future), result in zip(batch, results, strict=True):
                    if not future.done():
                        future.set_result(result)
            except Exception as error:
                for _, future in batch:
                    if not future.done():
                        future.set_exception(error)
