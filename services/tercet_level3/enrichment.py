"""From an authenticated order to the command that authorization carries out. No I/O."""

import base64
import hmac
from typing import Any

import orjson
from pydantic import TypeAdapter, ValidationError

from tercet_contracts import problems, topics
from tercet_contracts.events import Event, EventType
from tercet_contracts.fields import Name
from tercet_contracts.internal import commands
from tercet_contracts.merchants import Merchant
from tercet_contracts.money import ZERO
from tercet_contracts.orders import FollowUpOrder, PaymentOrder, VerifyOrder, whole_amount
from tercet_contracts.payments import OrderRef
from tercet_contracts.problems import Refusal, refuse
from tercet_invoices import Context, review
from tercet_level3.intake import Order, permissions_for

Enriched = tuple[EventType[Any], commands.Command]

_ORDER_TYPES = {order_type.name: order_type for order_type in topics.ORDERS.types}
_ONLY_FOR = {"hold": "authorize", "authorization_code": "sale", "convenience_fee": "sale"}
_NAME: TypeAdapter[str] = TypeAdapter(Name)


def enrich(event: Event[Order], digest_key: bytes, context: Context) -> Enriched:
    order = event.data
    identity = {
        "id": commands.command_id(order.merchant.id, event.source, event.id),
        "digest": _digest(event, digest_key),
        "merchant": order.merchant.id,
        "order": OrderRef(source=event.source, id=event.id),
        "caller": order.caller,
    }
    try:
        return _command(event, identity, context)
    except Refusal as refusal:
        reference = _reference_in(order.data)
        invalid = commands.Invalid(**identity, reference=reference, problem=refusal.problem)
        return topics.INVALID_COMMAND, invalid


def _command(event: Event[Order], identity: dict[str, Any], context: Context) -> Enriched:
    order_type = _ORDER_TYPES.get(event.type)
    if order_type is None:
        known = ", ".join(t.name for t in topics.ORDERS.types if t.public)
        raise refuse("invalid_request", f"The type must be one of {known}.", "type")
    try:
        content = order_type.model.model_validate(event.data.data)
    except ValidationError as error:
        raise problems.invalid(error.errors()) from None

    identity = identity | {"kind": event.type.split(".")[2]}
    merchant = event.data.merchant
    for permission, field in permissions_for(event.type, event.data.data):
        if permission not in merchant.permissions:
            raise refuse("forbidden", f"This needs the {permission} permission.", field)
    if getattr(content, "operator", None) and not getattr(content, "terminal", None):
        raise refuse("invalid_request", "An operator needs its terminal.", "operator")

    if isinstance(content, PaymentOrder | VerifyOrder):
        return topics.START_COMMAND, _start(content, merchant, identity, context)
    if isinstance(content, FollowUpOrder):
        items = context.catalogue.items_for(getattr(content, "invoice", None))
        follow_up = commands.FollowUp(**dict(content) | identity, catalogue=items)
        return topics.FOLLOW_UP_COMMAND, follow_up
    return topics.CLOSE_COMMAND, commands.Close(**dict(content) | identity)


def _start(
    order: PaymentOrder | VerifyOrder,
    merchant: Merchant,
    identity: dict[str, Any],
    context: Context,
) -> commands.Start:
    terms = {name: value for name, value in order.__dict__.items() if value is not None}
    for field, kind in _ONLY_FOR.items():
        if field in terms and identity["kind"] != kind:
            raise refuse("invalid_request", f"It is only for the order type {kind}.", field)

    currency = terms["currency"] = order.currency or merchant.currency_at(order.terminal)
    amount = terms["amount"] = whole_amount(terms.get("amount", ZERO), currency)
    if invoice := terms.pop("invoice", None):
        terms["review"] = review(invoice, amount, currency, order.reference, context)
    return commands.Start(**terms | identity)


def _digest(event: Event[Order], key: bytes) -> str:
    """Tells a repeat from another order with the same id, whatever its spacing or key order."""
    order = event.data
    data = order.data | {"token": order.fingerprint} if order.fingerprint else order.data
    content = orjson.dumps([event.type, data], option=orjson.OPT_SORT_KEYS)
    return base64.b32encode(hmac.digest(key, content, "sha256")[:20]).decode().lower()


def _reference_in(data: dict[str, Any]) -> str | None:
    try:
        return _NAME.validate_python(data.get("reference"))
    except ValidationError:
        return None
