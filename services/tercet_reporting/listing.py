"""Keeping the list of operations, from payments."""

import asyncio
from collections.abc import Iterator, Sequence
from datetime import UTC, datetime
from typing import NamedTuple

import asyncpg

from tercet_contracts.internal import calls
from tercet_contracts.internal.books import Traits
from tercet_contracts.notes import Contact, Notes
from tercet_contracts.payments import Instrument, PaymentFacts
from tercet_reporting import tables
from tercet_reporting.level3.totals import take_sales
from tercet_runtime.calls import Services
from tercet_runtime.database import Connection, Pool, lock

_NO_NOTES, _NO_CONTACT, _NO_INSTRUMENT = Notes(), Contact(), Instrument()
_OLDER = """
    SELECT id, sequence, position FROM payments WHERE merchant = $1 AND position <= $2
    ORDER BY position DESC LIMIT 20
"""
_ASK_LATER = """
    INSERT INTO unlisted SELECT max(position), merchant FROM payments WHERE id = ANY($1) GROUP BY 2
    ON CONFLICT (merchant) DO UPDATE SET position = greatest(unlisted.position, excluded.position)
"""
# Unless it has been set back meanwhile.
_AT = "WHERE merchant = $1 AND position = $2"


class Versioned(NamedTuple):
    payment: PaymentFacts
    number: int | None
    sequence: int


async def list_operations(db: Connection, payments: Sequence[Versioned]) -> None:
    """The caller holds the locks of their merchants, and has stored the payments themselves."""
    await take_sales(db, (each.payment for each in payments))
    rows = [row for each in payments for row in _rows(*each)]
    await tables.put(db, "operations", rows, key=["operation_id"], version="sequence")
    await tables.pass_on_traits(db, [str(row["operation_id"]) for row in rows])
    if older := [each.payment.id for each in payments if each.number is None]:
        await db.execute(_ASK_LATER, older)


async def list_older_payments(pool: Pool, services: Services) -> None:
    """An earlier release's events lack some facts, and may have been pruned. So it asks."""
    while unlisted := await pool.fetchrow("SELECT merchant, position FROM unlisted LIMIT 1"):
        merchant = unlisted["merchant"]
        rows = await pool.fetch(_OLDER, *unlisted)
        payments = await asyncio.gather(*(_ask_for(services, merchant, row) for row in rows))

        async with pool.acquire() as db, db.transaction():
            await lock(db, [merchant])
            if not rows:
                await db.execute(f"DELETE FROM unlisted {_AT}", *unlisted)
                continue
            await list_operations(db, payments)
            left = rows[-1]["position"] - 1
            await db.execute(f"UPDATE unlisted SET position = $3 {_AT}", *unlisted, left)


async def _ask_for(services: Services, merchant: str, row: asyncpg.Record) -> Versioned:
    """What comes is no older than the sequence that we have, and any later event prevails."""
    request = calls.FIND_PAYMENT.request(merchant=merchant, body=calls.PaymentKey(id=row["id"]))
    found = await services.call(calls.FIND_PAYMENT, request)
    return Versioned(found.payment, found.number, row["sequence"])


def _rows(payment: PaymentFacts, number: int | None, sequence: int) -> Iterator[tables.Fields]:
    card, instrument = payment.card, payment.instrument or _NO_INSTRUMENT
    first = payment.operations[0].notes or _NO_NOTES
    is_recurring = payment.recurring or first.channel == "recurring"
    shared = {
        # Of two accounts of one event, the one with a number knows more.
        "sequence": 2 * sequence + (number is not None),
        "account": payment.merchant,
        "payment_id": payment.id,
        "payment_number": number,
        "payment_status": payment.status,
        "payment_reference": payment.reference,
        "payment_type": "recurring" if is_recurring else "regular",
        "currency": payment.currency,
        "processor": payment.processor,
        "bin": card.bin or (instrument.bin and instrument.bin[:6]),
        "last4": card.last4 or None,
        "exp_month": card.exp_month or None,
        "exp_year": card.exp_year or None,
        "token": card.token or instrument.token,
        "holder": instrument.name,
    }
    for place, op in enumerate(payment.operations):
        notes, level3 = op.notes or _NO_NOTES, op.level3
        yield {
            **shared,
            **Traits.of(payment, op)._asdict(),
            **vars(notes.customer or first.customer or _NO_CONTACT),
            "operation_id": op.id,
            "terminal": payment.terminal or notes.device or first.device,
            "operation_number": place,
            "created_at": op.created_at,
            "kind": op.kind,
            "status": op.status,
            "amount": op.amount,
            "voided": op.voided,
            "reference": notes.reference or payment.reference,
            "po_number": op.po_number,
            "processor_id": op.processor_id,
            "authorization_code": op.authorization_code,
            "reason": op.reason,
            "processor_code": op.processor_code,
            "processor_message": op.processor_message,
            "settlement_id": op.batch,
            "level": level3 and level3.level,
            "level_sent": level3 and level3.sent,
            "saving": level3 and level3.saving,
            "missed": level3 and level3.missed,
            "entry_mode": first.entry_mode if notes.entry_mode is None else notes.entry_mode,
            "made_at": notes.made_at and _in_utc(notes.made_at),
            "merchant_day": (notes.made_at or op.created_at).date(),
            "disputed_on": notes.disputed_on,
            "dispute_code": notes.dispute_code,
            "description": notes.description,
            "text": notes.text,
            "performed_by": op.performed_by,
            "trace_id": op.trace_id,
        }


def _in_utc(moment: datetime) -> datetime | None:
    """A merchant's clock may name no zone, and may be at the very end of the calendar."""
    try:
        return moment.astimezone(UTC) if moment.tzinfo else moment.replace(tzinfo=UTC)
    except OverflowError:
        return None
