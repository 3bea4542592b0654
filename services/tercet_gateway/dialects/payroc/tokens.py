"""Tokens, and the one schedule that each can have."""

from collections.abc import Iterator
from contextlib import contextmanager
from datetime import UTC, datetime
from typing import Any

from tercet_contracts import topics
from tercet_contracts.cards import StoredCard
from tercet_contracts.internal import calls
from tercet_contracts.problems import Refusal
from tercet_contracts.schedules import NewSchedule, ScheduleChange, Timetable, schedule_id
from tercet_contracts.tokens import Token, TokenChange, TokenToSave
from tercet_gateway.dialects import common
from tercet_gateway.dialects.payroc import answers
from tercet_gateway.dialects.payroc.answers import Failure
from tercet_gateway.dialects.payroc.exchange import Exchange

_LONGEST_ID = 30
_TOKEN_CODES = {"already_exists": 201102, "card_number_in_request": 201120}
_NO_SUCH_SCHEDULE = {"not_found", "already_exists", "schedule_ended"}


async def add(exchange: Exchange) -> None:
    request, terminal, card = exchange.request, exchange.terminal, exchange.typed_card()
    id = new_id(exchange)
    _check_expiry(exchange, card.exp_month, card.exp_year)
    has_schedule = request.schedule.model_fields_set or request.payment.amount
    if has_schedule and request.token.single_use_token == "Y":
        raise Failure(201121, "token.single_use_token: A single-use token cannot be scheduled.")
    timetable = (_timetable(exchange), exchange.amount()) if has_schedule else None

    if _wants_check(exchange):
        await _authenticate(exchange, await exchange.client.tokenize(card))
    new = {
        "id": id,
        "card": card.model_copy(update={"cvv": None, "track": None}),
        "format": terminal.token_format,
        "single_use": request.token.single_use_token == "Y",
    }
    token = await save(exchange, new)
    if timetable:
        exchange.token = token
        await schedule(exchange)


def new_id(exchange: Exchange) -> str:
    id = exchange.required("token.token", exchange.request.token.token)
    if len(id) > _LONGEST_ID:
        raise exchange.fault("token.token", f"It can have at most {_LONGEST_ID} characters.")
    if "?" in id and not exchange.terminal.generates_tokens:
        raise Failure(201115)
    if id.count("?") > 1:
        raise Failure(201114, "token.token: It can have one question mark.")
    return id


async def save(exchange: Exchange, fields: dict[str, Any]) -> Token:
    with own_codes():
        new = common.validated(TokenToSave, labels(exchange) | fields)
        token = await exchange.client.ask(calls.SAVE_TOKEN, new)
    if token.token != new.id:
        exchange.details["token"] = token.token
    return token


async def update(exchange: Exchange) -> None:
    given, token = (
        exchange.request.card_information,
        exchange.required("token.token", exchange.token),
    )
    card = {"number": given.card_number, "name": given.cardholder_name}
    expiry = {"exp_month": given.expiry_month, "exp_year": given.expiry_year}
    if given.expiry_month or given.expiry_year:
        month, year = given.expiry_month or token.exp_month, given.expiry_year or token.exp_year
        _check_expiry(exchange, month, year)
    if exchange.request.token.single_use_token not in (None, "Y" if token.single_use else "N"):
        raise Failure(201121, "token.single_use_token: It cannot be changed.")

    changes = labels(exchange) | {"card": common.without_empty(card | expiry)}
    wanted = calls.TokenUpdate(token=token.token, change=common.validated(TokenChange, changes))
    with own_codes():
        if _wants_check(exchange):
            trial = await exchange.client.ask(calls.PREVIEW_TOKEN, wanted)
            if given.csc:
                code = calls.TokenCode(token=trial.token, cvv=given.csc)
                await exchange.client.ask(calls.GIVE_CODE, code)
            await _authenticate(exchange, trial)
        _describe(exchange, await exchange.client.ask(calls.CHANGE_TOKEN, wanted))


async def set_active(exchange: Exchange) -> None:
    token = exchange.required("token.token", exchange.token)
    change = TokenChange(active=exchange.request.transaction_type == "token_reactivate")
    await exchange.client.ask(
        calls.CHANGE_TOKEN, calls.TokenUpdate(token=token.token, change=change)
    )


async def schedule(exchange: Exchange) -> None:
    token, request = exchange.required("token.token", exchange.token).token, exchange.request
    key = f"payroc/{token}"
    try:
        if request.transaction_type.endswith("_add"):
            terms = NewSchedule(
                token=token,
                amount=exchange.amount(),
                timetable=_timetable(exchange),
                reference=request.schedule.reference,
                terminal=exchange.terminal.id,
            )
            new = calls.ScheduleToAdd(key=key, terms=terms, key_is_idempotent=False)
            await exchange.client.ask(calls.ADD_SCHEDULE, new)
        else:
            id = schedule_id(exchange.merchant.id, key)
            change = calls.ScheduleUpdate(id=id, change=_schedule_change(exchange))
            await exchange.client.ask(calls.CHANGE_SCHEDULE, change)
    except Refusal as refusal:
        if refusal.problem.code in _NO_SUCH_SCHEDULE:
            raise Failure(201100, refusal.problem.detail) from None
        raise


def _schedule_change(exchange: Exchange) -> ScheduleChange:
    request, given = exchange.request, exchange.request.schedule
    if request.transaction_type != "schedule_update":
        return ScheduleChange(active=request.transaction_type == "schedule_reactivate")
    starts_afresh = given.type or given.number_of_payments or given.start_date
    return ScheduleChange(
        amount=None if request.payment.amount is None else exchange.amount(),
        reference=given.reference,
        timetable=_timetable(exchange) if starts_afresh else None,
        every=given.frequency,
    )


def _timetable(exchange: Exchange) -> Timetable:
    given = exchange.request.schedule
    type = exchange.required("schedule.type", given.type)
    count = exchange.required("schedule.number_of_payments", given.number_of_payments)
    if given.start_date is None:
        raise Failure(answers.MALFORMED, "schedule.start_date: It is required.")
    if given.start_date <= exchange.merchant.date_at(datetime.now(UTC)):
        raise exchange.fault("schedule.start_date", "It must be a future date.")
    return Timetable(
        interval="week" if type == "WEEKLY" else "month",
        every=given.frequency or 1,
        starts_on=given.start_date,
        count=count,
    )


def _wants_check(exchange: Exchange) -> bool:
    given, check = exchange.request.card_information, exchange.request.token.token_card_check
    if check == "N" and (given.csc or given.avs_data):
        raise Failure(201121, "token.token_card_check: With csc or avs_data the card is checked.")
    return bool(given.csc or given.avs_data or check == "Y")


async def _authenticate(exchange: Exchange, card: StoredCard) -> None:
    """On a token of its own, which is erased afterwards."""
    _describe(exchange, card)
    data = exchange.till | {
        "token": card.token,
        "billing": exchange.billing(),
        "must_match": ["address", "security_code"],
    }
    try:
        exchange.conclude((await exchange.send(topics.VERIFY, data, card.likeness)).payment)
    except Failure as failure:
        raise Failure(201013) if failure.code == 201041 else failure from None
    finally:
        await exchange.client.ask(calls.DELETE_TOKEN, card.token)


def _describe(exchange: Exchange, card: StoredCard) -> None:
    for name in ("card_type", "card_product", "card_country_of_origin"):
        exchange.details.pop(name, None)
    exchange.details |= answers.about_card(card)


def _check_expiry(exchange: Exchange, month: int, year: int) -> None:
    """A test merchant may save the expired cards of Payroc's examples."""
    today = exchange.merchant.date_at(datetime.now(UTC))
    if exchange.merchant.live and (year, month) < (today.year, today.month):
        raise Failure(201032, "card_information: The card has expired.")


def labels(exchange: Exchange) -> dict[str, Any]:
    given = exchange.request.token
    labels = {"customer": given.client_id, "reference": given.reference}
    return common.without_empty(labels | {"starts_on": given.start_date, "ends_on": given.end_date})


@contextmanager
def own_codes() -> Iterator[None]:
    try:
        yield
    except Refusal as refusal:
        if code := _TOKEN_CODES.get(refusal.problem.code):
            raise Failure(code, refusal.problem.detail) from None
        raise
