"""Payroc has no idempotency key. A caller that lost an answer sends the request again, flagged."""

from contextlib import suppress
from datetime import UTC, datetime, time, timedelta
from zoneinfo import ZoneInfo

import orjson

from tercet_contracts import identifiers, limits
from tercet_contracts.internal import calls
from tercet_gateway.dialects.payroc.answers import Reply
from tercet_gateway.dialects.payroc.exchange import Exchange
from tercet_runtime.failures import Unavailable

_ENOUGH = {"terminal_id", "transaction_type", "reference"}
_NOT_OF_THE_TRANSACTION = {"password", "echo_data", "resend", "show_duplicate_status"}


async def earlier_reply(exchange: Exchange) -> Reply | None:
    """If the request has come before and got no answer yet, the exchange takes over its key."""
    is_flagged = exchange.request.resend == "Y"
    note = calls.RequestNote(
        likeness=_likeness(exchange),
        key=exchange.key,
        repeats_since=_since(exchange) if is_flagged else None,
    )
    noted = await exchange.client.ask(calls.NOTE_REQUEST, note)
    exchange.key, exchange.is_resumed = noted.key, noted.key != exchange.key
    return Reply.model_validate_json(noted.answer) if noted.answer else None


async def standing_reply(exchange: Exchange, reply: Reply) -> Reply:
    """Of a request and its resend that run side by side, both get the first answer to be kept."""
    if reply.is_final:
        note = calls.RequestNote(likeness="", key=exchange.key, answer=reply.model_dump_json())
        with suppress(Unavailable):  # a resend then finds the outcome by the key
            kept = await exchange.client.ask(calls.KEEP_ANSWER, note)
            return Reply.model_validate_json(kept.answer or "")
    return reply


def _likeness(exchange: Exchange) -> str:
    """Where money moves, it takes little to be the same: the cost of a miss is a second charge."""
    request, card = exchange.request, exchange.card and exchange.card.fingerprint
    if request.reference and request.payment.amount is not None:
        same = request.model_dump(include=_ENOUGH) | {"amount": request.payment.amount}
        card = request.token.token or card
    else:
        same = request.model_dump(exclude={*_NOT_OF_THE_TRANSACTION, "card_information"})
        expiry = {"expiry_month", "expiry_year", "avs_data"}
        same["card"] = request.card_information.model_dump(include=expiry)
    return identifiers.derive(orjson.dumps(same, option=orjson.OPT_SORT_KEYS).decode(), card or "")


def _since(exchange: Exchange) -> datetime:
    now, merchant = datetime.now(UTC), exchange.merchant
    if exchange.terminal.rotate_operators:
        return datetime.combine(merchant.date_at(now), time(0), ZoneInfo(merchant.time_zone))
    return now - timedelta(hours=limits.RESEND_HOURS)
