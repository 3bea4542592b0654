"""Reserves. What each settlement puts there is kept apart, with the date of its release."""

from collections.abc import Iterable, Sequence
from datetime import UTC, date, datetime, timedelta
from decimal import Decimal

import asyncpg

from tercet_contracts import identifiers, topics
from tercet_contracts.fields import Page, Paging
from tercet_contracts.internal.calls import For
from tercet_contracts.internal.funds import ReserveToRelease
from tercet_contracts.ledgers import Reserve, ReserveRelease
from tercet_contracts.money import ZERO, rounded
from tercet_contracts.orders import whole_amount
from tercet_contracts.problems import refuse
from tercet_contracts.settlements import Booking
from tercet_runtime.directory import Directory
from tercet_runtime.paging import page_of, window
from tercet_runtime.service import Runtime
from tercet_settlement import accounting
from tercet_settlement.accounting import Line
from tercet_settlement.announcing import Holder, announce
from tercet_settlement.funds import Funds, open_funds

_HELD = "SELECT * FROM reserves WHERE party = $1 AND currency = $2 ORDER BY position"


async def keep(funds: Funds, directory: Directory, lines: Sequence[Line]) -> None:
    """Start the clock on what these lines have put in reserve, or take off what they gave back."""
    for party in accounting.accounts_in(lines):
        if not (amount := accounting.reserved_by(party, lines)):
            continue
        holder = await directory.party(party)
        if amount < 0:
            newest_first = reversed(await funds.db.fetch(_HELD, party, funds.currency))
            # What was released before it was given back would otherwise be paid twice.
            _book_release(funds, holder, -await _take(funds, newest_first, -amount))
            continue
        days = holder.billing.reserve_days
        await funds.db.execute(
            """INSERT INTO reserves (party, currency, cause, amount, release_on)
               VALUES ($1, $2, $3, $4, $5)""",
            *(party, funds.currency, funds.cause, amount),
            None if days == "never" else funds.day + timedelta(days=days),
        )


class Reserves:
    def __init__(self, runtime: Runtime, directory: Directory) -> None:
        self._runtime = runtime
        self._directory = directory

    async def list(self, request: For[Paging]) -> Page[Reserve]:
        rows = await self._runtime.pool.fetch(
            """SELECT * FROM reserves WHERE party = $1 AND position < $2
               ORDER BY position DESC LIMIT $3""",
            request.merchant,
            *window(request.body),
        )
        return page_of(rows, request.body, lambda row: Reserve(**row))

    async def release(self, request: For[ReserveToRelease]) -> ReserveRelease:
        """By hand, and the oldest first."""
        holder, terms = await self._directory.party(request.merchant), request.body.terms
        currency, today = terms.currency or holder.currency, holder.date_at(datetime.now(UTC))
        id = "res_" + identifiers.derive(holder.id, request.body.key)
        async with (
            self._runtime.outbox.transaction() as transaction,
            open_funds(transaction, currency, id, today) as funds,
        ):
            earlier = (
                'SELECT amount, currency FROM ledger WHERE cause COLLATE "C" = $1 AND kind = $2'
            )
            if done := await funds.db.fetchrow(earlier, id, "reserve_release"):
                if done["currency"] != currency or terms.amount not in (None, done["amount"]):
                    detail = "That idempotency key was used before, with other content."
                    raise refuse("idempotency_conflict", detail)
                return ReserveRelease(**done)

            held = await funds.db.fetch(_HELD, holder.id, currency)
            most = rounded(sum((row["amount"] for row in held), ZERO), currency)
            amount = whole_amount(terms.amount or most, currency)
            if not 0 < amount <= most:
                raise refuse(
                    "insufficient_funds", f"The reserve holds {most} {currency}.", "amount"
                )
            await _take(funds, held, amount)
            _book_release(funds, holder, amount)
        return ReserveRelease(amount=amount, currency=currency)

    async def owners_due_by(self, day: date) -> set[str]:
        query = "SELECT DISTINCT party FROM reserves WHERE release_on <= $1"
        return {row["party"] for row in await self._runtime.pool.fetch(query, day)}

    async def release_due(self, holder: Holder, today: date) -> None:
        query = "SELECT * FROM reserves WHERE party = $1 AND release_on <= $2 ORDER BY position"
        for due in await self._runtime.pool.fetch(query, holder.id, today):
            id = "res_" + identifiers.derive(holder.id, due["cause"])
            async with (
                self._runtime.outbox.transaction() as transaction,
                open_funds(transaction, due["currency"], id, today) as funds,
            ):
                left = "DELETE FROM reserves WHERE position = $1 RETURNING amount"
                _book_release(funds, holder, await funds.db.fetchval(left, due["position"]) or ZERO)


async def _take(funds: Funds, held: Iterable[asyncpg.Record], amount: Decimal) -> Decimal:
    """Returns the part that was not there."""
    emptied = []
    for row in held:
        if amount < row["amount"]:
            change = "UPDATE reserves SET amount = amount - $2 WHERE position = $1"
            await funds.db.execute(change, row["position"], amount)
            amount = ZERO
            break
        emptied.append(row["position"])
        amount -= row["amount"]
    await funds.db.execute("DELETE FROM reserves WHERE position = ANY($1)", emptied)
    return amount


def _book_release(funds: Funds, holder: Holder, amount: Decimal) -> None:
    if not amount:
        return
    funds.post(holder.id, accounting.reserve_release(amount))
    released = Booking(
        settlement_id="res_" + identifiers.derive(funds.cause, holder.id),
        business_date=funds.day,
        merchant=holder.id,
        currency=funds.currency,
        amount=amount,
        journal=accounting.journal_of(
            {"clearing": amount, "reserve": -amount}, funds.currency, holder.account_codes
        ),
    )
    announce(funds.transaction, topics.RESERVE, released, holder, released.settlement_id)
