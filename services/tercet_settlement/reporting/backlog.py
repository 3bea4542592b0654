"""Telling reporting what was booked before there was a topic for it.

It tells things as they stand now, with their versions, so it can run beside new bookings.
"""

import asyncio
from collections.abc import Awaitable, Callable

from pydantic import TypeAdapter

from tercet_contracts.business_days import business_date
from tercet_contracts.fees import OPERATOR
from tercet_contracts.internal import books
from tercet_contracts.internal.commands import BatchClosed
from tercet_contracts.merchants import FeePlan
from tercet_contracts.settlements import SettlementCompleted
from tercet_runtime.directory import Directory
from tercet_runtime.outbox import Outbox, Transaction
from tercet_settlement import ledger
from tercet_settlement.accounting import Line
from tercet_settlement.funding import fees_in
from tercet_settlement.payouts.register import shown
from tercet_settlement.payouts.rules import State
from tercet_settlement.reconciliation import store
from tercet_settlement.reporting import facts
from tercet_settlement.reporting.telling import tell

_LINES = TypeAdapter(list[Line])
_MOVEMENTS = """
    SELECT * FROM movements WHERE operation_id > $1 AND merchant IS NOT NULL
    ORDER BY operation_id LIMIT 1000
"""
_SETTLEMENT = "SELECT * FROM batches WHERE id > $1 AND status = 'completed' ORDER BY id LIMIT 1"
# Each from the books of its payer, or of its payee if the operator paid it.
_SCHEDULED_FEES = f"""
    SELECT cause, currency, booked_at, rule, basis, amount, amount AS fixed,
        coalesce(dated, (booked_at AT TIME ZONE 'UTC')::date) AS day,
        CASE credit WHEN 'merchant_available' THEN counterparty ELSE merchant END AS payer,
        CASE credit WHEN 'merchant_available' THEN merchant ELSE counterparty END AS payee
    FROM ledger LEFT JOIN (
        SELECT cause, min(dated) AS dated FROM earnings WHERE party = $1 GROUP BY cause
    ) earned USING (cause)
    WHERE merchant = $1 AND basis = 'scheduled'
        AND (credit <> 'merchant_available' OR counterparty = '{OPERATOR}')
"""
_RECORDS = f"""
    SELECT {store.RECORD_COLUMNS}, book,
        (SELECT version FROM reconciliation_books b WHERE b.book = r.book COLLATE "default")
    FROM reconciliation_records r WHERE (book, position) > ($1, $2)
    ORDER BY book, position LIMIT 1000
"""

# Tells what follows a key, and returns the last key that it told, or None at the end.
_Step = Callable[[Transaction, str], Awaitable[str | None]]


class Backlog:
    def __init__(self, outbox: Outbox, directory: Directory) -> None:
        self._outbox = outbox
        self._directory = directory
        self._steps: dict[str, _Step] = {
            "movements": self._movements,
            "settlements": _settlement,
            "accounts": _account,
            "payouts": _payouts,
            "records": _records,
        }

    async def work_off(self) -> None:
        while await self._step():
            await asyncio.sleep(0)

    async def _step(self) -> bool:
        async with self._outbox.transaction() as transaction:
            db = transaction.db
            row = await db.fetchrow("SELECT * FROM unreported LIMIT 1 FOR UPDATE SKIP LOCKED")
            if row is None:
                return False
            part = row["part"]
            if (last := await self._steps[part](transaction, row["after"])) is None:
                await db.execute("DELETE FROM unreported WHERE part = $1", part)
            else:
                await db.execute("UPDATE unreported SET after = $2 WHERE part = $1", part, last)
            return True

    async def _movements(self, transaction: Transaction, after: str) -> str | None:
        rows = await transaction.db.fetch(_MOVEMENTS, after)
        merchants = await self._directory.merchants(row["merchant"] for row in rows)
        movements = [
            books.Movement(
                *(row["operation_id"], row["revision"], row["merchant"], row["currency"]),
                *(row["kind"], row["amount"], row["payment_id"], row["batch"], row["processor"]),
                row["moved_at"],
                facts.due_on(row["moved_at"], merchants[row["merchant"]], row["funding"]),
                facts.fees_of(
                    *(row["merchant"], row["amount"], row["currency"]),
                    FeePlan(percent=row["fee_percent"], fixed=row["fee_fixed"]),
                    _LINES.validate_json(row["lines"] or "[]"),
                ),
                business_date=business_date(row["moved_at"], merchants[row["merchant"]]),
                is_direct=row["funding"] == "direct",
            )
            for row in rows
        ]
        tell(transaction, movements=movements)
        return movements[-1].cause if movements else None


async def _settlement(transaction: Transaction, after: str) -> str | None:
    db = transaction.db
    if (row := await db.fetchrow(_SETTLEMENT, after)) is None:
        return None
    batch = BatchClosed.model_validate_json(row["closed"])
    settled = SettlementCompleted.model_validate_json(row["completed"])
    tell(
        transaction,
        stages=[books.Stage(batch.id, settled.business_date, not row["awaits_funds"])],
        shares=await facts.shares_of(db, batch, settled, await fees_in(db, batch)),
    )
    return batch.id


async def _account(transaction: Transaction, after: str) -> str | None:
    db = transaction.db
    party: str | None = await db.fetchval(
        "SELECT min(merchant) FROM balances WHERE merchant > $1", after
    )
    if party is None:
        return None
    rows = await db.fetch(f"SELECT {ledger.BALANCES} FROM balances WHERE merchant = $1", party)
    balances = [books.Balances(*row) for row in rows]
    tell(transaction, balances=balances, changes=await facts.all_changes(db, party))

    for row in await db.fetch(_SCHEDULED_FEES, party):
        booking = row["cause"], Line(**row), row["currency"], row["day"], row["booked_at"]
        # The ledger lacks its rule's id, so this gives way to what was told when it was charged.
        tell(transaction, **facts.scheduled_fee(*booking, revision=-1))
    return party


async def _payouts(transaction: Transaction, after: str) -> str | None:
    db = transaction.db
    rows = await db.fetch("SELECT state FROM payouts WHERE id > $1 ORDER BY id LIMIT 100", after)
    payouts = [State.model_validate_json(state) for (state,) in rows]
    parts = [part for payout in payouts for part in await facts.parts_of(db, payout)]
    tell(transaction, payouts=map(shown, payouts), parts=parts)
    return payouts[-1].id if payouts else None


async def _records(transaction: Transaction, after: str) -> str | None:
    book, _, position = after.partition("/")
    rows = await transaction.db.fetch(_RECORDS, book, int(position or 0))
    records = [facts.record_of(row["book"], row["version"], store.record_of(row)) for row in rows]
    tell(transaction, records=records)
    return f"{records[-1].owner}/{records[-1].id}" if records else None
