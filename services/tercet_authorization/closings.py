"""Telling a processor that a batch has closed, once it has all of that batch's captures."""

import asyncio
from datetime import timedelta

import asyncpg
from prometheus_client import Gauge

from tercet_authorization.connections import Connections
from tercet_contracts.settlements import Batch
from tercet_runtime.failures import apart
from tercet_runtime.service import Runtime

_AT_ONCE = 50
_OPEN = Gauge("tercet_batches_open_at_processor", "Closed batches that their processor has not.")

_UNTOLD = (
    "FROM batches WHERE connection IS NOT NULL AND closed_at IS NOT NULL AND NOT processor_closed"
)
_CLAIM = f"""
    UPDATE batches SET close_due_at = now() + $1 WHERE id = ANY(ARRAY(
        SELECT id {_UNTOLD} AND coalesce(close_due_at, now()) <= now()
            AND NOT EXISTS (SELECT FROM payments WHERE held_in = batches.id)
        ORDER BY closed_at LIMIT $2 FOR UPDATE SKIP LOCKED
    ))
    RETURNING *
"""


class Closings:
    def __init__(self, runtime: Runtime, connections: Connections) -> None:
        self._pool, self._seconds = runtime.pool, runtime.settings.processor_timeout_seconds
        self._connections = connections

    async def tell_processors(self) -> None:
        _OPEN.set(untold := await self._pool.fetchval(f"SELECT count(*) {_UNTOLD}"))
        if untold:
            due = await self._pool.fetch(_CLAIM, timedelta(seconds=2 * self._seconds), _AT_ONCE)
            await asyncio.gather(*(apart(f"Closing {row['id']}", self._tell(row)) for row in due))

    async def _tell(self, row: asyncpg.Record) -> None:
        if remote := self._connections.remote(row["merchant"], row["connection"]):
            async with asyncio.timeout(self._seconds):
                await remote.close(Batch(**row))
        await self._pool.execute(
            "UPDATE batches SET processor_closed = true WHERE id = $1", row["id"]
        )
