"""Loading and storing what new payments are judged by: blocked cards, meters and quotes."""

from datetime import datetime

from tercet_authorization.machine import risk
from tercet_authorization.machine.meters import Mark, Meters, Reading
from tercet_authorization.machine.papers import Order, Papers
from tercet_contracts.internal.commands import Start
from tercet_contracts.quotes import Quote
from tercet_runtime.database import Connection, columns

_BLOCKS = """
    SELECT merchant, fingerprint, terminal
    FROM unnest($1::text[], $2::text[]) AS card (merchant, fingerprint)
    JOIN blocked_cards USING (merchant, fingerprint)
"""
_METERS = """
    SELECT meters.* FROM unnest($1::text[], $2::text[]) AS wanted (merchant, key)
    JOIN meters USING (merchant, key)
"""
_QUOTES = """
    SELECT merchant, quote FROM unnest($1::text[], $2::text[]) AS wanted (merchant, reference)
    JOIN quotes USING (merchant, reference) WHERE expires_at > $3
"""
_COUNT = """
    INSERT INTO meters SELECT * FROM unnest(
        $1::text[], $2::text[], $3::timestamptz[], $4::timestamptz[], $5::integer[], $6::numeric[]
    )
    ON CONFLICT (merchant, key, at) DO UPDATE SET
        count = meters.count + excluded.count, amount = meters.amount + excluded.amount
"""


async def load(db: Connection, papers: Papers, orders: list[Order], now: datetime) -> None:
    starts = [(o.command, o.card) for o in orders if isinstance(o.command, Start) and o.card]
    if not starts:
        return
    cards = {(start.merchant, card.fingerprint) for start, card in starts}
    papers.blocks = {(row[0], row[1], row[2]) for row in await db.fetch(_BLOCKS, *columns(cards))}

    keys = {
        (start.merchant, key)
        for start, card in starts
        for key in risk.meter_keys(start, card, papers.merchants[start.merchant], now)
    }
    if keys:
        papers.meters = Meters(
            (row["merchant"], Mark(**row), Reading(row["count"], row["amount"]))
            for row in await db.fetch(_METERS, *columns(keys))
        )

    if fees := {(s.merchant, s.convenience_fee.reference) for s, _ in starts if s.convenience_fee}:
        for merchant, stored in await db.fetch(_QUOTES, *columns(fees), now):
            quote = Quote.model_validate_json(stored)
            papers.quotes[merchant, quote.reference] = quote


async def save(db: Connection, meters: Meters) -> None:
    rows = [
        (*place, mark.until, change.count, change.amount)
        for place, (mark, change) in meters.changes.items()
    ]
    if rows:
        await db.execute(_COUNT, *columns(rows))
