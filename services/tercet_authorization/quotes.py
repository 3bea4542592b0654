"""Quotes of convenience fees. A new one replaces any that has the same reference."""

from datetime import UTC, datetime

from tercet_authorization.machine import extras
from tercet_contracts.internal.calls import For
from tercet_contracts.quotes import Quote, QuoteTerms
from tercet_runtime.database import Pool
from tercet_runtime.directory import Directory


async def give_quote(pool: Pool, directory: Directory, request: For[QuoteTerms]) -> Quote:
    await directory.tail.catch_up()
    merchant = await directory.merchant(request.merchant)
    quote = extras.quote(request.body, merchant, datetime.now(UTC))
    await pool.execute(
        """INSERT INTO quotes VALUES ($1, $2, $3, $4) ON CONFLICT (merchant, reference)
           DO UPDATE SET expires_at = excluded.expires_at, quote = excluded.quote""",
        *(merchant.id, quote.reference, quote.expires_at, quote.model_dump_json()),
    )
    return quote
