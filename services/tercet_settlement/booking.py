"""Booking money as it moves.

Each event holds the whole payment. The books are brought up to the latest revision of each of its
operations, so an event that comes twice, late or out of order changes nothing.
"""

from collections.abc import Callable
from datetime import datetime
from decimal import Decimal
from typing import NamedTuple

from pydantic_core import to_json

from tercet_contracts.merchants import FeePlan
from tercet_contracts.money import ZERO
from tercet_contracts.payments import MONEY_IN, SIGN, Operation, PaymentEvent, Rejection
from tercet_contracts.settlements import checksum_of
from tercet_runtime.consumer import Received
from tercet_runtime.database import Pool, columns, lock
from tercet_runtime.directory import Directory
from tercet_settlement import ledger
from tercet_settlement.accounting import borne_by, entries_for, entries_for_fee, fee_on

_FREE = FeePlan()

_SAVE = """
    INSERT INTO movements (
        operation_id, revision, batch, payment_id, kind, reference, po_number,
        amount, tax, fee, fee_percent, fee_fixed, checksum, traceparent, lines,
        merchant, currency, processor, funding, processor_id, moved_at, level, programme
    )
    SELECT * FROM unnest(
        $1::text[], $2::integer[], $3::text[], $4::text[], $5::text[], $6::text[], $7::text[],
        $8::numeric[], $9::numeric[], $10::numeric[], $11::numeric[], $12::numeric[],
        $13::bigint[], $14::text[], $15::json[], $16::text[], $17::text[], $18::text[], $19::text[],
        $20::text[], $21::timestamptz[], $22::smallint[], $23::text[]
    )
    ON CONFLICT (operation_id) DO UPDATE SET
        revision = excluded.revision, batch = excluded.batch, po_number = excluded.po_number,
        amount = excluded.amount, tax = excluded.tax, fee = excluded.fee,
        reference = excluded.reference, checksum = excluded.checksum,
        level = excluded.level, programme = excluded.programme
"""
_NOTE_BATCHES = """
    INSERT INTO batches (id, merchant, opened_at)
    SELECT * FROM unnest($1::text[], $2::text[], $3::timestamptz[]) ON CONFLICT DO NOTHING
"""


class Booked(NamedTuple):
    revision: int
    amount: Decimal
    fee: Decimal
    plan: FeePlan


class Bookkeeper:
    def __init__(self, pool: Pool, directory: Directory, on_change: Callable[[], None]) -> None:
        self._pool = pool
        self._directory = directory
        self._on_change = on_change

    async def book(self, received: list[Received[PaymentEvent | Rejection]]) -> None:
        moved = [
            (each, payment, operation)
            for each in received
            if isinstance(payment := each.event.data, PaymentEvent)
            for operation in payment.operations
            if operation.batch
        ]
        if not moved:
            return
        await self._directory.tail.catch_up()  # a fee plan may just have changed
        merchants = await self._directory.merchants(payment.merchant for _, payment, _ in moved)

        async with self._pool.acquire() as db, db.transaction():
            await lock(db, merchants)
            rows = await db.fetch(
                """SELECT operation_id, revision, amount, fee, fee_percent, fee_fixed
                   FROM movements WHERE operation_id = ANY($1)""",
                [operation.id for _, _, operation in moved],
            )
            booked = {
                id: Booked(revision, amount, fee, FeePlan(percent=percent, fixed=fixed))
                for id, revision, amount, fee, percent, fixed in rows
            }

            movements: dict[str, tuple[object, ...]] = {}
            postings: list[ledger.Posting] = []
            batches: dict[str | None, tuple[str | None, str, datetime | None]] = {}
            for each, payment, operation in moved:
                plan = self._directory.accounts[payment.merchant].fee_at(operation.created_at)
                before = booked.get(operation.id, Booked(-1, ZERO, ZERO, plan))
                if operation.revision <= before.revision:
                    continue
                after = booked[operation.id] = _restate(operation, before.plan, payment)
                movements[operation.id] = _row(payment, operation, after, each.span.traceparent)
                postings += _postings(payment, operation, before, after)
                seen = (operation.batch, payment.merchant, each.event.time)
                batches.setdefault(operation.batch, seen)

            if movements:
                await db.execute(_SAVE, *columns(movements.values()))
                await db.execute(_NOTE_BATCHES, *columns(batches.values()))
                await ledger.post(db, postings)
        self._on_change()


def _restate(operation: Operation, plan: FeePlan, payment: PaymentEvent) -> Booked:
    """An `adjust` never changes, so its fees are booked when it is first seen."""
    plan = plan if operation.kind in MONEY_IN else _FREE
    fee = fee_on(operation.moved, plan, payment.currency) + borne_by(
        payment.merchant, operation.fees or ()
    )
    return Booked(operation.revision, operation.moved, fee, plan)


def _postings(
    payment: PaymentEvent, operation: Operation, before: Booked, after: Booked
) -> list[ledger.Posting]:
    if operation.fees:
        lines = operation.fees if before.revision < 0 else ()
        return [
            ledger.Posting(party, payment.currency, operation.id, entry)
            for line in lines
            for party, entry in entries_for_fee(line, payment.funding)
        ]
    changes = (after.amount - before.amount, after.fee - before.fee)
    entries = entries_for(operation.kind, *changes, payment.funding)
    return [ledger.Posting(payment.merchant, payment.currency, operation.id, e) for e in entries]


def _row(
    payment: PaymentEvent, operation: Operation, booked: Booked, traceparent: str
) -> tuple[object, ...]:
    return (
        *(operation.id, operation.revision, operation.batch, payment.id, operation.kind),
        *(payment.reference, operation.po_number),
        *(booked.amount, SIGN.get(operation.kind, 0) * operation.tax, booked.fee),
        *(booked.plan.percent, booked.plan.fixed),
        *(checksum_of(operation.id, operation.revision), traceparent),
        operation.fees and to_json(operation.fees).decode(),
        *(payment.merchant, payment.currency, payment.processor, payment.funding),
        *(operation.processor_id, operation.created_at),
        *(
            (operation.level3.sent, operation.level3.programme)
            if operation.level3
            else (None, None)
        ),
    )
