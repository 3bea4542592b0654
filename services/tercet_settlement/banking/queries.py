"""Looking up files, entries and answers."""

from collections.abc import Callable
from typing import TypeVar

import asyncpg

from tercet_contracts.bank_files import AnswerQuery, BankAnswer, BankEntry, BankFile, EntryQuery
from tercet_contracts.bank_payments import CURRENCY_OF
from tercet_contracts.fields import Page, Paging
from tercet_contracts.internal.banking import Named
from tercet_contracts.internal.calls import For
from tercet_contracts.money import rounded
from tercet_contracts.problems import refuse
from tercet_runtime.database import Connection, Pool
from tercet_runtime.paging import page_of, window

Shown = TypeVar("Shown")

_WHAT = {"bank_files": "bank file", "bank_entries": "entry", "bank_answers": "answer"}


async def found(db: Pool | Connection, table: str, id: str) -> asyncpg.Record:
    if row := await db.fetchrow(f"SELECT * FROM {table} WHERE id = $1", id):
        return row
    raise refuse("not_found", f"There is no such {_WHAT[table]}.")


async def file(pool: Pool, named: Named) -> BankFile:
    return _file(await found(pool, "bank_files", named.id))


async def files(pool: Pool, paging: Paging) -> Page[BankFile]:
    return await _page(pool, "bank_files", paging, _file)


async def entries(pool: Pool, request: For[EntryQuery]) -> Page[BankEntry]:
    return await _page(pool, "bank_entries", request.body, shown_entry, account=request.merchant)


async def all_entries(pool: Pool, query: EntryQuery) -> Page[BankEntry]:
    return await _page(pool, "bank_entries", query, shown_entry)


async def answers(pool: Pool, query: AnswerQuery) -> Page[BankAnswer]:
    return await _page(pool, "bank_answers", query, lambda row: BankAnswer(**row))


def shown_entry(row: asyncpg.Record) -> BankEntry:
    return BankEntry(**row, currency=CURRENCY_OF[row["network"]])


def _file(row: asyncpg.Record) -> BankFile:
    totals = {side: rounded(row[side], row["currency"]) for side in ("debits", "credits")}
    return BankFile(**dict(row) | totals)


async def _page(
    pool: Pool, table: str, query: Paging, show: Callable[[asyncpg.Record], Shown], **own: str
) -> Page[Shown]:
    """Each choice of filters is a statement of its own, so that each is planned with its index."""
    wanted = query.model_dump(exclude=set(Paging.model_fields), exclude_none=True) | own
    matches = "".join(f" AND {column} = ${at}" for at, column in enumerate(wanted, start=3))
    rows = await pool.fetch(
        f"SELECT * FROM {table} WHERE position < $1 {matches} ORDER BY position DESC LIMIT $2",
        *window(query),
        *wanted.values(),
    )
    return page_of(rows, query, show)
