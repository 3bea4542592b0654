"""Making a settlement's money available: at once, after a delay, or once it is reconciled.

That of bank payments also waits until each of its debits is paid or has failed.
"""

from datetime import date, timedelta
from typing import Literal

from tercet_contracts import bank_payments
from tercet_contracts.internal import books
from tercet_contracts.internal.commands import BatchClosed
from tercet_contracts.merchants import Merchant
from tercet_contracts.settlements import SettlementCompleted
from tercet_runtime.database import Connection
from tercet_runtime.directory import Directory
from tercet_runtime.outbox import Transaction
from tercet_runtime.service import Runtime
from tercet_settlement import accounting, debits, reserves
from tercet_settlement.accounting import Line
from tercet_settlement.banking.entries import IS_UNCLEARED
from tercet_settlement.funds import open_funds
from tercet_settlement.reporting.telling import tell

_LINES = """
    SELECT rule, coalesce(basis, 'override') AS basis, payer, payee, sum(line.amount) AS amount
    FROM movements, json_to_recordset(lines)
        AS line (rule text, basis text, payer text, payee text, amount numeric)
    WHERE batch = $1 AND operation_id <> ALL($2) AND lines IS NOT NULL
    GROUP BY 1, 2, 3, 4 HAVING sum(line.amount) <> 0 ORDER BY 1, 2, 3, 4
"""
# By the settlement that took it, which for a reserve that is given back may be another.
_RESERVED = """
    SELECT payer, coalesce(taken.batch, $1), sum(line.amount)
    FROM movements m
    CROSS JOIN json_to_recordset(m.lines) AS line (payer text, amount numeric, "of" text)
    LEFT JOIN movements taken ON line."of" <> m.operation_id AND taken.operation_id = line."of"
    WHERE m.batch = $1 AND m.operation_id <> ALL($2)
        AND m.lines IS NOT NULL AND line."of" IS NOT NULL
    GROUP BY 1, 2
"""
_IS_DUE = f"""
    awaits_funds AND (funds_due_on <= $1 OR reconciled_at IS NOT NULL) AND NOT {IS_UNCLEARED}
"""


async def fees_in(db: Connection, batch: BatchClosed) -> list[Line]:
    """All but the merchant's `fee`, summed by rule."""
    return [Line(**row) for row in await db.fetch(_LINES, batch.id, batch.carried)]


def _due_on(settled_on: date, days: int | Literal["reconciled"]) -> date | None:
    """With no delay it is due already, though its business date may be tomorrow's."""
    if days == "reconciled":
        return None
    return settled_on + timedelta(days=days) if days else date.min


class Funding:
    def __init__(self, runtime: Runtime, directory: Directory) -> None:
        self._runtime = runtime
        self._directory = directory

    async def begin(
        self, transaction: Transaction, batch: BatchClosed, settled: SettlementCompleted
    ) -> None:
        """One that holds only fees has nothing to wait for."""
        days = (await self._directory.merchant(settled.merchant)).funding_days
        is_by_bank = batch.processor == bank_payments.PROCESSOR
        if is_by_bank and days == "reconciled":
            days = 0  # the bank's files are all that it is set against
        if settled.count == 0 or (days == 0 and not (is_by_bank and batch.sales)):
            await self._release(transaction, batch, settled, settled.business_date)
            return
        await transaction.db.execute(
            "UPDATE batches SET awaits_funds = true, funds_due_on = $2 WHERE id = $1",
            settled.settlement_id,
            _due_on(settled.business_date, days),
        )

    async def owners_due_by(self, day: date) -> set[str]:
        query = f"SELECT DISTINCT merchant FROM batches WHERE {_IS_DUE}"
        return {row["merchant"] for row in await self._runtime.pool.fetch(query, day)}

    async def release_due(self, merchant: Merchant, today: date) -> None:
        query = f"SELECT id FROM batches WHERE {_IS_DUE} AND merchant = $2 ORDER BY opened_at"
        for (id,) in await self._runtime.pool.fetch(query, today, merchant.id):
            async with self._runtime.outbox.transaction() as transaction:
                row = await transaction.db.fetchrow(
                    """UPDATE batches SET awaits_funds = false WHERE id = $1 AND awaits_funds
                       RETURNING closed, completed""",
                    id,
                )
                if row:
                    batch = BatchClosed.model_validate_json(row["closed"])
                    settled = SettlementCompleted.model_validate_json(row["completed"])
                    await self._release(transaction, batch, settled, today)

    async def _release(
        self, transaction: Transaction, batch: BatchClosed, settled: SettlementCompleted, day: date
    ) -> None:
        db = transaction.db
        lines = await fees_in(db, batch)
        reserved = await db.fetch(_RESERVED, batch.id, batch.carried)
        nets = {party: accounting.gain_of(party, lines) for party in accounting.accounts_in(lines)}
        nets[settled.merchant] = settled.net - settled.reserve

        async with open_funds(transaction, batch.currency, batch.id, day) as funds:
            funds.touched |= {batch.merchant, *await debits.end(db, batch.id, batch.carried)}
            for party, net in nets.items():
                funds.post(party, accounting.release(net, "operator"))
            funds.note_fees(lines)
            await reserves.keep(funds, self._directory, [reserves.Change(*row) for row in reserved])
        tell(transaction, stages=[books.Stage(batch.id, settled.business_date, is_funded=True)])
