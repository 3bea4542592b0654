"""Events for accounting."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from decimal import Decimal
from functools import partial
from typing import Any

from tercet_contracts import identifiers, limits, topics
from tercet_contracts.business_days import business_date
from tercet_contracts.events import EventType
from tercet_contracts.fees import FeeLine
from tercet_contracts.merchants import Merchant
from tercet_contracts.money import ZERO, rounded
from tercet_contracts.organizations import Organization
from tercet_contracts.payments import Funding, Operation, PaymentEvent
from tercet_contracts.settlements import (
    BankReturn,
    FeesBooked,
    SettlementCompleted,
    SettlementFacts,
)
from tercet_runtime.directory import Directory
from tercet_runtime.messages import message, with_copy
from tercet_runtime.outbox import Transaction
from tercet_settlement import accounting

Holder = Merchant | Organization


def announce(
    transaction: Transaction,
    kind: EventType[Any],
    data: SettlementFacts,
    holder: Holder | None,
    of: str,
    traceparent: str | None = None,
) -> None:
    """The event's id derives from `of`, so a reader knows one that comes again."""
    event = message(
        topics.SETTLEMENTS,
        kind,
        data,
        service="settlement",
        id="evt_" + identifiers.derive(of, "settled"),
        key=data.merchant,
        traceparent=traceparent,
    )
    transaction.publish(*(with_copy(event, holder) if isinstance(holder, Merchant) else [event]))


def announce_return(
    transaction: Transaction,
    payment: PaymentEvent,
    undoing: Operation,
    merchant: Merchant,
    traceparent: str,
) -> None:
    failed = next(op for op in payment.operations if op.id == undoing.target)
    assert failed.transfer is not None
    told = BankReturn(
        **failed.transfer.model_dump(include={"status", "code", "reason"}),
        settlement_id=undoing.batch or "",
        business_date=business_date(undoing.created_at, merchant),
        merchant=merchant.id,
        currency=payment.currency,
        amount=undoing.moved,
        journal=[],
        payment_id=payment.id,
        operation_id=undoing.id,
        returned_id=failed.id,
        reference=payment.reference,
    )
    announce(transaction, topics.RETURN, told, merchant, f"{undoing.id}/return", traceparent)


async def announce_fees(
    transaction: Transaction,
    directory: Directory,
    lines: Sequence[FeeLine],
    source: SettlementFacts,
    funding: Funding,
    traceparent: str | None = None,
) -> None:
    """To each account that pays or gets any, but for one whose own settlement has said so."""
    is_settlement = isinstance(source, SettlementCompleted)
    for party in accounting.accounts_in(lines):
        if is_settlement and party == source.merchant:
            continue
        holder = await directory.insist(partial(directory.find, party))
        own = [line for line in lines if party in (line.payer, line.payee)]
        income = sum((line.amount for line in own if line.payee == party), ZERO)
        costs, reserve = (
            accounting.borne_by(party, own) + income,
            accounting.reserved_by(party, own),
        )
        gain = income - costs - reserve
        booked = FeesBooked(
            settlement_id="fee_" + identifiers.derive(source.settlement_id, party),
            business_date=source.business_date,
            merchant=party,
            currency=source.currency,
            amount=rounded(gain, source.currency),
            funding=funding,
            cause=source.settlement_id,
            fees=list(_at_most(own, limits.FEES_PER_EVENT)),
            journal=accounting.journal_of(
                {"clearing": gain, "reserve": reserve, "fees": costs, "fee_income": -income},
                source.currency,
                holder.account_codes if holder else {},
            ),
        )
        announce(transaction, topics.FEES, booked, holder, booked.settlement_id, traceparent)


def _at_most(lines: Sequence[FeeLine], most: int) -> Iterator[FeeLine]:
    """Callers name their own fees, so a settlement may have any number of rules."""
    yield from lines[:most]
    rest: dict[tuple[str, str], Decimal] = defaultdict(Decimal)
    for line in lines[most:]:
        rest[line.payer, line.payee] += line.amount
    for (payer, payee), amount in rest.items():
        yield FeeLine(rule="Other fees", payer=payer, payee=payee, amount=amount)
