"""Giving the cards that an older release stored their first six digits and their holder's hash."""

from tercet_runtime.database import Pool, columns
from tercet_vault.keys import Keys
from tercet_vault.shelf import Shelf, bin_of

_SOME = """
    SELECT key_id, sealed, merchant, token FROM cards WHERE holder IS NULL
    LIMIT 500 FOR UPDATE SKIP LOCKED
"""
_INDEX = """
    UPDATE cards SET bin = new.bin, holder = new.holder
    FROM unnest($1::text[], $2::text[], $3::text[], $4::text[]) new (token, merchant, bin, holder)
    WHERE cards.token = new.token AND cards.merchant = new.merchant AND cards.token = ANY($1)
"""


async def index_older_cards(pool: Pool, keys: Keys, shelf: Shelf) -> None:
    while True:
        async with pool.acquire() as db, db.transaction():
            if not (rows := await db.fetch(_SOME)):
                return
            await keys.require(db, {row["key_id"] for row in rows})
            indexed = [
                (row["token"], row["merchant"], bin_of(number), keys.holder(name))
                for row, (number, name) in zip(rows, map(shelf.open_card, rows), strict=True)
            ]
            await db.execute(_INDEX, *columns(indexed))
