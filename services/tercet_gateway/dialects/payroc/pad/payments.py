"""Debits and credits, and what follows them. This only finds which payment is meant."""

from collections.abc import Collection, Iterator
from contextlib import contextmanager
from datetime import UTC, datetime
from typing import Any

from tercet_contracts import topics
from tercet_contracts.bank_payments import TEST_AMOUNTS, THRESHOLDS, BankTerms
from tercet_contracts.banks import OWN_TOKEN
from tercet_contracts.events import EventType
from tercet_contracts.payments import MONEY_IN, Kind
from tercet_contracts.problems import Refusal
from tercet_gateway import typed_accounts
from tercet_gateway.dialects.payroc import follow_ups
from tercet_gateway.dialects.payroc.answers import Failure
from tercet_gateway.dialects.payroc.pad import reasons
from tercet_gateway.dialects.payroc.pad.exchange import BankExchange
from tercet_gateway.dialects.payroc.pad.request import account_in

_NO_REFUND, _NO_VOID, _NO_OVERRIDE = 102009, 102012, 102014
_NOTHING_LEFT = {"nothing_to_refund", "nothing_to_void", "amount_too_large", "limit_reached"}


async def debit(exchange: BankExchange) -> None:
    await _start(exchange, topics.SALE)


async def eft_payment(exchange: BankExchange) -> None:
    await _start(exchange, topics.CREDIT)


async def verification(exchange: BankExchange) -> None:
    await _start(exchange, topics.CREDIT, is_verification=True)


async def refund(exchange: BankExchange) -> None:
    found = await exchange.candidates()
    if (payment := exchange.already_done(found)) is None:
        if (paid := next((each for each in found if each.captured), None)) is None:
            raise _no_match(exchange, _NO_REFUND)
        data = {"payment_id": paid.id, "amount": exchange.amount(), "bank": _labels(exchange)}
        with _nothing_left_as(exchange, _NO_REFUND):
            payment = (await exchange.send(topics.REFUND, data | exchange.till)).payment
    exchange.conclude(payment)


async def debit_void(exchange: BankExchange) -> None:
    await _void(exchange, MONEY_IN)


async def refund_void(exchange: BankExchange) -> None:
    await _void(exchange, {"refund"})


async def reprocess(exchange: BankExchange) -> None:
    """It means the latest debit of that amount which a limit declined."""
    amount, found = exchange.amount(), await exchange.candidates()
    if (payment := exchange.already_done(found)) is None:
        declined = [
            each
            for each in found
            if each.amount == amount and each.operations[0].reason in THRESHOLDS
        ]
        if not declined or (terms := declined[0].bank) is None:
            raise reasons.failure(_NO_OVERRIDE)

        terms.reprocesses, terms.override = declined[0].id, exchange.given.threshold_override == "Y"
        if terms.effective_on:  # its day may have passed meanwhile
            terms.effective_on = max(
                terms.effective_on, exchange.merchant.date_at(datetime.now(UTC))
            )
        try:
            await _send(exchange, topics.SALE, declined[0].card.token, terms)
        except Refusal as refusal:
            if refusal.problem.code == "duplicate_reference":
                cause = "A debit with that reference has since been accepted."
                raise reasons.failure(_NO_OVERRIDE, cause) from None
            raise
    else:
        exchange.conclude(payment)


async def cheque_reprocess(_: BankExchange) -> None:
    raise reasons.failure(_NO_OVERRIDE, "Tercet takes no cheques, so none has been declined.")


async def _start(
    exchange: BankExchange, order_type: EventType[Any], is_verification: bool = False
) -> None:
    given = exchange.given
    if (token := given.token) is None:
        labels = given.model_dump(include={"reference_number", "client_id", "charge_description"})
        token = await typed_accounts.token_for(exchange.client, account_in(given), labels)
    terms = BankTerms(
        **_labels(exchange), effective_on=given.effective_date, verification=is_verification
    )
    await _send(exchange, order_type, token, terms)


async def _send(
    exchange: BankExchange, order_type: EventType[Any], token: str, terms: BankTerms
) -> None:
    reference = exchange.request.reference
    data = {
        "token": token,
        "amount": exchange.amount(),
        "currency": exchange.currency,
        "reference": reference,
        "notes": {"reference": reference},
        "unique": True,
        "bank": terms.model_dump(mode="json", exclude_defaults=True),
    }
    was_typed = exchange.token is None and token.startswith(OWN_TOKEN)
    answer = await exchange.send(order_type, data | exchange.till, token if was_typed else None)
    exchange.conclude(answer.payment)


async def _void(exchange: BankExchange, kinds: Collection[Kind]) -> None:
    amount, found = exchange.amount(), await exchange.candidates()
    if (payment := exchange.already_done(found)) is None:
        if (meant := follow_ups.latest_alike(found, kinds, amount)) is None:
            raise _no_match(exchange, _NO_VOID)
        with _nothing_left_as(exchange, _NO_VOID):
            data = {"operation": meant[1].id, "amount": f"{amount:f}"}
            payment, _ = await follow_ups.send_void(exchange, meant[0], data)
    exchange.conclude(payment)


def _labels(exchange: BankExchange) -> dict[str, Any]:
    return {"description": exchange.given.charge_description, "customer": exchange.given.client_id}


def _no_match(exchange: BankExchange, code: int, cause: str | None = None) -> Failure:
    """A test amount gives its own code, though no debit of that amount could be made."""
    if not exchange.merchant.live and (tested := TEST_AMOUNTS.get(exchange.amount())):
        return reasons.failure(int(tested[1]))
    return reasons.failure(code, cause)


@contextmanager
def _nothing_left_as(exchange: BankExchange, code: int) -> Iterator[None]:
    try:
        yield
    except Refusal as refusal:
        if refusal.problem.code in _NOTHING_LEFT:
            raise _no_match(exchange, code, refusal.problem.detail) from None
        raise
