"""Transactions that act on an earlier one, which they name by its reference and amount.

This only finds which payment is meant. Authorization decides whether the change can be made.
"""

from collections.abc import Collection, Iterator
from contextlib import contextmanager
from decimal import Decimal
from typing import Any

from tercet_contracts import topics
from tercet_contracts.payments import MONEY_IN, MONEY_OUT, Kind, Operation, Payment
from tercet_contracts.problems import Refusal
from tercet_gateway.dialects.common import without_empty
from tercet_gateway.dialects.payroc import payments
from tercet_gateway.dialects.payroc.answers import TIMED_OUT, Failure
from tercet_gateway.dialects.payroc.exchange import Exchange

_NO_RETURN, _NO_HOLD, _NO_MATCH = 201015, 201016, 201017
_NOTHING_LEFT = {"nothing_to_capture", "nothing_to_void", "nothing_to_refund", "amount_too_large"}
_NOTHING_LEFT |= {"authorization_expired", "batch_closed", "payment_declined", "limit_reached"}


async def completion(exchange: Exchange) -> None:
    data, found = payments.amounts(exchange), await exchange.candidates()
    if (payment := exchange.already_done(found)) is None:
        holds = [each for each in found if each.capturable and each.hold != "only"]
        if not holds:
            raise Failure(_NO_HOLD)
        amount = data["amount"]
        hold = min(holds, key=lambda each: (each.capturable != amount, each.capturable < amount))
        with refused_as(_NO_HOLD, if_final=201217):
            payment = (await exchange.send(topics.CAPTURE, data | {"payment_id": hold.id})).payment
    await payments.approve(exchange, payment)


async def reversal(exchange: Exchange) -> None:
    """Its amount is what the authorization is to become."""
    left = exchange.money(exchange.required("payment.amount", exchange.request.payment.amount))
    found = await exchange.candidates()
    if (payment := exchange.already_done(found)) is None:
        if (hold := next((each for each in found if each.capturable), None)) is None:
            raise Failure(_NO_MATCH)
        # Zero releases all that is still held, even after a completion.
        data = {"operation": hold.operations[0].id, **({"leave": f"{left:f}"} if left else {})}
        with refused_as(_NO_MATCH, if_final=201218):
            payment, _ = await send_void(exchange, hold, data)
    exchange.conclude(payment)
    code = payment.operations[0].authorization_code
    exchange.details |= without_empty({"authorization_code": code})


async def void(exchange: Exchange) -> None:
    await _void(exchange, MONEY_IN, _NO_MATCH)


async def return_void(exchange: Exchange) -> None:
    await _void(exchange, MONEY_OUT, _NO_RETURN)


async def card_return(exchange: Exchange) -> None:
    """A refund, if the reference is a sale's that can bear it. Otherwise a credit with no sale."""
    data, found = payments.amounts(exchange), await exchange.candidates()
    if payment := exchange.already_done(found):
        await payments.approve(exchange, payment)
    elif sale := next((p for p in found if p.captured - p.refunded >= data["amount"]), None):
        with refused_as(_NO_MATCH):
            answer = await exchange.send(topics.REFUND, data | {"payment_id": sale.id})
        await payments.approve(exchange, answer.payment)
    elif exchange.card or exchange.token:
        await payments.start(exchange, topics.CREDIT)
    else:
        raise Failure(_NO_MATCH, "No sale with that reference can bear it, and there is no card.")


async def send_void(
    exchange: Exchange, payment: Payment, data: dict[str, Any]
) -> tuple[Payment, Payment | None]:
    """Returns the payment and any fee. A void cannot be undone, so a late one stands."""
    exchange.payment_id = payment.id
    answer = await exchange.client.order(
        topics.VOID, data | {"payment_id": payment.id}, exchange.key
    )
    if answer.payment is None or answer.result == "pending":
        raise Failure(TIMED_OUT)
    return answer.payment, answer.fee


@contextmanager
def refused_as(code: int, if_final: int | None = None) -> Iterator[None]:
    try:
        yield
    except Refusal as refusal:
        if refusal.problem.code == "amount_is_final" and if_final:
            raise Failure(if_final) from None
        if refusal.problem.code in _NOTHING_LEFT:
            raise Failure(code, refusal.problem.detail) from None
        raise


def latest_alike(
    found: list[Payment], kinds: Collection[Kind], amount: Decimal
) -> tuple[Payment, Operation] | None:
    """A void means the latest such operation, voided or not, so that a repeat voids no other."""
    alike = [
        (each, operation)
        for each in found
        for operation in each.operations
        if operation.kind in kinds and operation.batch and operation.amount == amount
    ]
    return max(alike, key=lambda pair: pair[1].created_at, default=None)


async def _void(exchange: Exchange, kinds: Collection[Kind], no_match: int) -> None:
    amount, found = exchange.amount(), await exchange.candidates()
    if (payment := exchange.already_done(found)) is None:
        if (meant := latest_alike(found, kinds, amount)) is None:
            raise Failure(no_match)
        with refused_as(no_match):
            data = {"operation": meant[1].id, "amount": f"{amount:f}"}
            payment, _ = await send_void(exchange, meant[0], data)
    exchange.conclude(payment)
