"""What becomes of entries that no file answers: time passes, or the operator hears otherwise."""

from collections.abc import Sequence

import asyncpg

from tercet_contracts.bank_files import BankAnswer, BankEntry, BankFile
from tercet_contracts.bank_payments import FAILED
from tercet_contracts.internal.banking import AnswerToResolve, EntryToReturn, FileToReject, Named
from tercet_contracts.problems import refuse
from tercet_runtime.directory import Directory
from tercet_runtime.outbox import Transaction
from tercet_runtime.service import Runtime
from tercet_settlement.banking import formats, queries, steps
from tercet_settlement.banking.bank import Bank
from tercet_settlement.banking.entries import lock_entries
from tercet_settlement.banking.steps import Step

_AT_ONCE = 1000
# A return of another amount may well mean its entry, which waits until a person has decided.
_UNPAID = """
    FROM bank_entries e WHERE status = 'submitted' AND NOT EXISTS (
        SELECT FROM bank_answers
        WHERE entry = e.id AND status = 'exception' AND fault = 'amount_differs'
    )
"""
_FILES_DUE = f"SELECT DISTINCT file {_UNPAID} AND paid_on <= $1"
_RESOLVE = """
    UPDATE bank_answers SET status = $2, entry = coalesce($3, entry), resolved_by = $4, note = $5
    WHERE id = $1 RETURNING *
"""


class Clearing:
    def __init__(self, runtime: Runtime, directory: Directory, bank: Bank) -> None:
        self._pool, self._outbox = runtime.pool, runtime.outbox
        self._directory, self._bank = directory, bank

    async def files_due(self) -> list[str]:
        """Those with an entry whose time for a return is over."""
        return [id for (id,) in await self._pool.fetch(_FILES_DUE, self._bank.today())]

    async def pay(self, file: str, all_of_it: bool = False) -> int:
        due_by, paid = None if all_of_it else self._bank.today(), 0
        query = f"SELECT id {_UNPAID} AND file = $1 AND paid_on <= coalesce($2, paid_on) LIMIT $3"
        while rows := await self._pool.fetch(query, file, due_by, _AT_ONCE):
            paid += await self._take([Step(id, "paid") for (id,) in rows])
        return paid

    async def confirm(self, named: Named) -> BankFile:
        file = await self._written(named)
        await self.pay(file.id, all_of_it=True)
        return file

    async def reject(self, rejection: FileToReject) -> BankFile:
        """The bank may say so late, when some of its entries already count as paid."""
        file = await self._written(rejection)
        async with self._outbox.transaction() as transaction:
            await lock_entries(transaction.db)
            query = "SELECT id, status FROM bank_entries WHERE file = $1"
            failures = [
                Step(id, "returned" if status == "paid" else "rejected", None, rejection.reason)
                for id, status in await transaction.db.fetch(query, file.id)
            ]
            await steps.take(transaction, self._directory, failures)
        return file

    async def return_by_hand(self, asked: EntryToReturn) -> BankEntry:
        async with self._outbox.transaction() as transaction:
            await lock_entries(transaction.db)
            entry = await queries.found(transaction.db, "bank_entries", asked.id)
            if asked.code.startswith("R") != (entry["network"] == "ach"):
                detail = "An ACH return's code is like R01, and a Canadian one's like 901."
                raise refuse("invalid_request", detail, "code")
            reason = formats.reason_of(entry["network"], asked.code)
            await self._return(transaction, entry, asked.code, reason)
        return queries.shown_entry(await queries.found(self._pool, "bank_entries", asked.id))

    async def resolve(self, asked: AnswerToResolve) -> BankAnswer:
        terms = asked.terms
        async with self._outbox.transaction() as transaction:
            await lock_entries(db := transaction.db)
            answer = await queries.found(db, "bank_answers", asked.id)
            if answer["status"] != "exception":
                raise refuse("already_resolved", f"That answer is {answer['status']}.")

            if terms.entry:
                entry = await queries.found(db, "bank_entries", terms.entry)
                if answer["kind"] != "return":
                    raise refuse("invalid_request", "Only a return can be applied.", "action")
                if any(answer[name] != entry[name] for name in ("network", "direction", "amount")):
                    detail = f"That entry is a {entry['direction']} of {entry['amount']}."
                    raise refuse("invalid_request", detail, "entry")
                await self._return(transaction, entry, answer["code"], answer["reason"])
            status = "resolved" if terms.entry else "dismissed"
            (row,) = await db.fetch(_RESOLVE, asked.id, status, terms.entry, asked.by, terms.note)
        return BankAnswer(**row)

    async def _return(
        self, transaction: Transaction, entry: asyncpg.Record, code: str, reason: str
    ) -> None:
        if entry["file"] is None or entry["status"] in FAILED:
            raise refuse("payment_ended", f"That entry is {entry['status']}, and not with a bank.")
        await steps.take(transaction, self._directory, [steps.failure(dict(entry), code, reason)])

    async def _written(self, named: Named) -> BankFile:
        file = await queries.file(self._pool, named)
        if file.written_at is None:
            raise refuse("unavailable", "That file has yet to be written.")
        return file

    async def _take(self, taken: Sequence[Step]) -> int:
        async with self._outbox.transaction() as transaction:
            return await steps.take(transaction, self._directory, taken)
