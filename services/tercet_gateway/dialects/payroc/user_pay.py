"""User Pay: a convenience fee is quoted, charged beside its payment, and voided with it."""

from collections.abc import Iterator
from contextlib import contextmanager
from decimal import Decimal

from tercet_contracts import topics
from tercet_contracts.internal import calls
from tercet_contracts.payments import Operation, Payment
from tercet_contracts.problems import Refusal
from tercet_contracts.quotes import QuoteTerms
from tercet_contracts.terminals import kind_of
from tercet_gateway.dialects import common
from tercet_gateway.dialects.payroc import follow_ups, payments
from tercet_gateway.dialects.payroc.answers import PRODUCTS, Failure
from tercet_gateway.dialects.payroc.exchange import Exchange

_VOIDED = "VOID+OK"
_MISMATCHES = {"token": 300111, "amount": 300112}
_MISMATCHES |= {"convenience_fee.amount": 300113, "convenience_fee.total": 300114}
# The field of the request that each refusal is about.
_FIELDS = {"no_convenience_fee": "terminal_id", "unknown_quote": "fee_reference"}
_FIELDS |= dict.fromkeys(
    ("unknown_token", "token_inactive", "token_not_started", "token_ended"), "token.token"
)


async def calculate(exchange: Exchange) -> None:
    request, card = exchange.request, exchange.token or exchange.card
    reference = exchange.required("fee_reference", request.fee_reference)
    amount = exchange.amount()
    if exchange.card:
        exchange.typed_card()
    if not _is_of_product(exchange):
        raise exchange.fault("card_product", "It is not the card's product.")

    brand, kind = (
        (card.brand, kind_of(card))
        if card
        else PRODUCTS.get(request.card_product or "", (None, None))
    )
    terms = {"reference": reference, "terminal": exchange.terminal.id, "amount": amount}
    wanted = common.validated(QuoteTerms, terms | {"brand": brand, "kind": kind})
    quote = await exchange.client.ask(calls.QUOTE_FEE, wanted)
    exchange.details.clear()
    _show_amounts(exchange, quote.amount, quote.fee)


async def pay(exchange: Exchange) -> None:
    reference, fee, total = _stated(exchange)
    if not _is_of_product(exchange):
        raise Failure(300111)
    data, likeness = await payments.terms(exchange)
    data["convenience_fee"] = {
        "reference": reference,
        "amount": f"{fee:f}",
        "total": f"{total:f}",
        "override": exchange.request.fee_calc_override == "Y",
    }

    answer = await exchange.send(topics.SALE, data, likeness)
    assert answer.payment is not None
    _show_amounts(exchange, data["amount"], fee)
    exchange.details["payment_response"] = _response(answer.payment)
    exchange.conclude(answer.payment)
    if answer.fee:
        exchange.details["fee_response"] = _response(answer.fee)
        if (charge := answer.fee.operations[0]).status == "declined":
            raise Failure.of_decline(charge)


async def void(exchange: Exchange) -> None:
    (reference, fee, total), amount = _stated(exchange), exchange.amount()
    found = [each for each in await exchange.candidates() if _has_fee(each, reference, fee)]
    if not found:
        raise Failure(300103)
    payment = exchange.already_done(found) or found[0]
    charged = payment.partner.amount if payment.partner else 0
    for code, stated, its in (
        (300112, amount, payment.amount),
        (300113, fee, charged),
        (300114, total, payment.amount + charged),
    ):
        if stated != its:
            raise Failure(code)

    with follow_ups.refused_as(300115):
        data = {"operation": payment.operations[0].id, "amount": f"{amount:f}"}
        payment, its_fee = await follow_ups.send_void(exchange, payment, data)
    _show_amounts(exchange, amount, fee)
    for name, each in (("payment_response", payment), ("fee_response", its_fee)):
        if each and each.captured != each.refunded:
            raise Failure(300115, f"{each.id} still stands.")
        exchange.details[name] = _VOIDED if each else ""


@contextmanager
def own_codes(exchange: Exchange) -> Iterator[None]:
    """User Pay has a reason code of its own for most refusals."""
    type = exchange.request.transaction_type
    if type in ("fee_payment", "fee_void"):
        exchange.details |= {"fee_response": "", "payment_response": ""}
    try:
        yield
    except Refusal as refusal:
        problem = refusal.problem
        field = problem.errors[0].field if problem.errors else ""
        if not type.startswith("fee_"):
            raise
        if problem.code == "quote_mismatch":
            raise Failure(_MISMATCHES[field], problem.detail) from None
        path = {"kind": "card_product", "convenience_fee.total": "payment.total_amount"}.get(field)
        if path := path or _FIELDS.get(problem.code):
            raise exchange.fault(path, problem.detail) from None
        raise


def _stated(exchange: Exchange) -> tuple[str, Decimal, Decimal]:
    request = exchange.request
    reference = exchange.required("fee_reference", request.fee_reference)
    exchange.amount()
    fee = exchange.required("payment.fee_amount", request.payment.fee_amount)
    total = exchange.required("payment.total_amount", request.payment.total_amount)
    return reference, exchange.money(fee), exchange.money(total)


def _is_of_product(exchange: Exchange) -> bool:
    """VC and MC also stand for any card of their brand."""
    card, product = exchange.token or exchange.card, exchange.request.card_product
    if card is None or product is None:
        return True
    brand, kind = PRODUCTS[product]
    return card.brand == brand and kind in ("credit", kind_of(card))


def _has_fee(payment: Payment, reference: str, stated: Decimal) -> bool:
    """A fee of nothing makes no second charge."""
    if payment.partner is None:
        return not stated and payment.operations[0].kind == "sale" and payment.status != "declined"
    return payment.partner.role == "fee" and payment.partner.reference == reference


def _response(payment: Payment) -> str:
    sale: Operation = payment.operations[0]
    if sale.status == "declined":
        return Failure.of_decline(sale).text
    return _VOIDED if payment.captured == payment.refunded else sale.authorization_code or ""


def _show_amounts(exchange: Exchange, amount: Decimal, fee: Decimal) -> None:
    request = exchange.request
    figures = {"amount": amount, "fee_amount": fee, "total_amount": amount + fee}
    exchange.details |= {name: str(exchange.units(figure)) for name, figure in figures.items()}
    names = {"terminal_id": exchange.terminal.id, "fee_reference": request.fee_reference}
    exchange.details |= common.without_empty(names | {"reference": request.reference})
