"""Moving cards to a new data key, a few at a time, while payments go on."""

from tercet_contracts.cards import VaultKeys
from tercet_contracts.internal.calls import Nothing
from tercet_runtime.database import Pool
from tercet_vault.keys import Keys

_CARDS_AT_ONCE = 500


class Rotation:
    def __init__(self, pool: Pool, keys: Keys) -> None:
        self._pool = pool
        self._keys = keys

    async def begin(self, request: Nothing) -> VaultKeys:
        async with self._pool.acquire() as db:
            await self._keys.add(db, "data")
        return await self.progress(request)

    async def progress(self, _: Nothing) -> VaultKeys:
        async with self._pool.acquire() as db:
            await self._keys.refresh(db)
            current = self._keys.current
            older = await db.fetchval("SELECT count(*) FROM cards WHERE key_id < $1", current)
        return VaultKeys(current=current, cards_on_older_keys=older)

    async def move_cards(self) -> None:
        while await self._move_some():
            continue

    async def _move_some(self) -> int:
        keys = self._keys
        async with self._pool.acquire() as db, db.transaction():
            await keys.refresh(db)
            rows = await db.fetch(
                """SELECT key_id, sealed, merchant, token FROM cards WHERE key_id < $1
                   LIMIT $2 FOR UPDATE SKIP LOCKED""",
                keys.current,
                _CARDS_AT_ONCE,
            )
            if rows:
                await db.execute(
                    """UPDATE cards SET key_id = $1, sealed = new.sealed
                       FROM unnest($2::text[], $3::text[], $4::bytea[])
                            AS new (merchant, token, sealed)
                       WHERE cards.token = new.token AND cards.merchant = new.merchant""",
                    keys.current,
                    [row["merchant"] for row in rows],
                    [row["token"] for row in rows],
                    [keys.seal(keys.open(*row), row["merchant"], row["token"]) for row in rows],
                )
        return len(rows)
