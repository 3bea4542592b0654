"""Fees that fall due on a timetable. They go straight from one available balance to another."""

from datetime import date

from tercet_contracts.billing import ScheduledFee
from tercet_contracts.fees import RESERVE
from tercet_contracts.money import rounded
from tercet_contracts.settlements import SettlementFacts
from tercet_runtime.directory import Directory
from tercet_runtime.outbox import Transaction
from tercet_settlement import accounting, reserves
from tercet_settlement.accounting import Line
from tercet_settlement.announcing import Holder, announce_fees
from tercet_settlement.fees.charging import Plan, can_move
from tercet_settlement.funds import open_funds
from tercet_settlement.reporting import facts
from tercet_settlement.reporting.telling import tell


async def charge(
    directory: Directory,
    owner: Holder,
    fee: ScheduledFee,
    transaction: Transaction,
    id: str,
    day: date,
) -> None:
    plan = Plan(owner.id, owner.billing, (owner.id, *owner.superiors))
    currency = fee.currency or owner.currency
    line = Line(
        rule=fee.name,
        basis="scheduled",
        rule_id=fee.id,
        fixed=fee.amount,
        payer=plan.payer(fee.payer),
        payee=plan.payee(fee.payee),
        amount=rounded(fee.amount, currency),
    )
    is_in_season = fee.season is None or fee.season.includes(day)
    if not (is_in_season and line.amount and can_move(line.payer, line.payee, "operator")):
        return

    async with open_funds(transaction, currency, id, day) as funds:
        for party, entry in accounting.entries_for_fee(line, "merchant_available"):
            funds.post(party, [entry])
        funds.note_fees([line])
        if line.payee == RESERVE:
            await reserves.keep(funds, directory, [reserves.Change(line.payer, id, line.amount)])
    booked_at = await transaction.db.fetchval("SELECT now()")  # as the ledger has it
    tell(transaction, **facts.scheduled_fee(id, line, currency, day, booked_at))
    due = SettlementFacts(settlement_id=id, business_date=day, merchant=owner.id, currency=currency)
    await announce_fees(transaction, directory, [line], due, "operator")
