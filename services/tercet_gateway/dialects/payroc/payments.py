"""Transactions that make a payment, and those that ask about a card or close a batch."""

from typing import Any

from tercet_contracts import topics
from tercet_contracts.events import EventType
from tercet_contracts.internal import calls
from tercet_contracts.payments import Payment
from tercet_contracts.problems import Refusal
from tercet_gateway.dialects.common import without_empty
from tercet_gateway.dialects.payroc import invoices
from tercet_gateway.dialects.payroc.answers import Failure
from tercet_gateway.dialects.payroc.exchange import Exchange

_REASONS = {"R": "recurring", "P": "partial_shipment", "U": "unscheduled", "X": "resubmission"}
_DESCRIPTOR_LENGTHS = {"mastercard": 22, "amex": 20}


async def sale(exchange: Exchange) -> None:
    await start(exchange, topics.SALE)


async def authorization_only(exchange: Exchange) -> None:
    await start(exchange, topics.AUTHORIZE, hold="only")


async def preauthorization(exchange: Exchange) -> None:
    await start(exchange, topics.AUTHORIZE, hold=exchange.request.preauth_type or "estimate")


async def force_post(exchange: Exchange) -> None:
    if (code := exchange.request.payment.authorization_code) is None:
        raise Failure(201029)
    await start(exchange, topics.SALE, authorization_code=code)


async def status_inquiry(exchange: Exchange) -> None:
    if exchange.request.payment.amount:
        raise exchange.fault("payment.amount", "An inquiry has no amount.")
    token, likeness = await exchange.means()
    data = _particulars(exchange) | {"token": token, "reference": exchange.request.reference}
    await approve(exchange, (await exchange.send(topics.VERIFY, data, likeness)).payment)


async def commercial_card_check(exchange: Exchange) -> None:
    card = exchange.required("card_information", exchange.token or exchange.card)
    if not card.is_commercial:
        raise Failure(201080)


async def contra(exchange: Exchange) -> None:
    card = exchange.required("card_information", exchange.token or exchange.card)
    client, terminal, type = (
        exchange.client,
        exchange.terminal.id,
        exchange.request.transaction_type,
    )
    if type == "card_contra_add":
        await client.ask(calls.BLOCK_CARD, calls.CardToBlock(card=card, terminal=terminal))
        return

    which = calls.CardAtTerminal(fingerprint=card.fingerprint, terminal=terminal)
    try:
        if type == "card_contra_query":
            await client.ask(calls.FIND_BLOCKED, which)
        else:
            await client.ask(calls.UNBLOCK_CARD, which)
    except Refusal:
        raise Failure(201012 if type == "card_contra_query" else 201014) from None


async def settlement(exchange: Exchange) -> None:
    closed = (await exchange.client.order(topics.CLOSE, exchange.till, exchange.key)).batches or []
    own = (batch for batch in closed if batch.currency == exchange.currency)
    exchange.details["settlement_total"] = sum(exchange.units(b.sales - b.refunds) for b in own)


async def start(exchange: Exchange, order_type: EventType[Any], **more: Any) -> None:
    data, likeness = await terms(exchange)
    await approve(exchange, (await exchange.send(order_type, data | more, likeness)).payment)


async def terms(exchange: Exchange) -> tuple[dict[str, Any], str | None]:
    """The order for a new payment, and what stands for its card."""
    reference = exchange.required("reference", exchange.request.reference)
    data = amounts(exchange) | _particulars(exchange) | {"reference": reference}
    data["token"], likeness = await exchange.means()
    return data, likeness


def amounts(exchange: Exchange) -> dict[str, Any]:
    surcharge = exchange.request.payment.surcharge_amount
    return {
        "amount": exchange.amount(),
        "surcharge": exchange.money(surcharge) if surcharge else None,
        "invoice": invoices.level_2(exchange.request.invoice),
        **exchange.till,
    }


async def approve(exchange: Exchange, payment: Payment | None) -> None:
    assert payment is not None
    operation = exchange.conclude(payment)
    exchange.details |= without_empty({"authorization_code": operation.authorization_code})
    await invoices.give_unique_id(exchange, payment, operation)


def _particulars(exchange: Exchange) -> dict[str, Any]:
    request, payment = exchange.request, exchange.request.payment
    card = exchange.token or exchange.card
    most = _DESCRIPTOR_LENGTHS.get(card.brand if card else "")
    if most and len(payment.dynamic_dba or "") > most:
        raise exchange.fault("payment.dynamic_dba", f"This brand takes {most} characters at most.")

    particulars: dict[str, Any] = {
        "currency": exchange.currency,
        "billing": exchange.billing(),
        "descriptor": payment.dynamic_dba,
        "device": None if request.device_id is None else str(request.device_id),
        "stored_credential": _stored_credential(exchange),
        **exchange.till,
    }
    if name := payment.recipient:
        given = {"first_name": name.name_first, "middle_name": name.name_middle}
        particulars["recipient"] = without_empty(given | {"last_name": name.name_last})
    if secure := request.three_d_secure:
        given = {"eci": secure.eci and secure.eci[-2:], "authentication_value": secure.avv}
        given |= {"xid": secure.xid, "version": secure.version}
        given |= {"transaction_id": secure.ds_transaction_id}
        particulars["three_d_secure"] = without_empty(given)
    return particulars


def _stored_credential(exchange: Exchange) -> dict[str, str] | None:
    """A card is on file if it is our token's, or if the caller says that it keeps it elsewhere."""
    payment, single_use = exchange.request.payment, exchange.request.token.single_use_token
    is_flagged = payment.initiator or payment.detailed_payment_type
    is_on_file = single_use == "N" or (exchange.token and single_use is None)
    if not is_flagged and not is_on_file:
        return None
    return {
        "initiator": "merchant" if payment.initiator == "M" else "cardholder",
        "reason": _REASONS[payment.detailed_payment_type or "U"],
    }
