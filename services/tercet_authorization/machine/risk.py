"""Why Tercet itself declines a payment: before the processor is asked, or on its answer."""

from collections.abc import Container, Iterator
from datetime import UTC, datetime, time, timedelta
from decimal import Decimal
from typing import NamedTuple
from zoneinfo import ZoneInfo

from tercet_authorization.machine import retries
from tercet_authorization.machine.meters import Mark, Meters, Reading
from tercet_authorization.machine.payment import OWN_SOURCE, Attempt, Outcome, State
from tercet_contracts import identifiers
from tercet_contracts.bank_payments import THRESHOLDS
from tercet_contracts.cards import StoredCard
from tercet_contracts.internal.commands import Start
from tercet_contracts.merchants import Merchant
from tercet_contracts.terminals import Allowance, RiskLimits

# A merchant, a card's fingerprint, and a terminal, which is empty for all of the merchant.
Block = tuple[str, str, str]

_ONCE = Allowance(count=1)


class Rule(NamedTuple):
    mark: Mark
    allowance: Allowance
    too_many: str
    too_much: str


def meter_keys(command: Start, card: StoredCard, merchant: Merchant, now: datetime) -> list[str]:
    """All that `screen` will read."""
    keys = [rule.mark.key for rule in _rules(command, card, merchant, now)]
    return [*keys, *retries.keys_for(command, card.fingerprint)]


def screen(
    payment: State,
    command: Start,
    merchant: Merchant,
    blocks: Container[Block],
    meters: Meters,
    now: datetime,
) -> str | None:
    """The reason to decline a new payment. With none, it is counted against its limits."""
    card = payment.card
    reason = _unwelcome(command, payment, merchant, blocks)
    if reason := reason or retries.reason_to_decline(command, card.fingerprint, meters, now):
        return reason

    rules = list(_rules(command, card, merchant, now))
    waived = THRESHOLDS if payment.bank and payment.bank.override else ()
    for reason in _broken(rules, command, weight(payment).amount, merchant, meters, now):
        if reason not in waived:
            return reason
    if rules:
        payment.marks = [rule.mark for rule in rules]
        recount(payment, Reading(), meters)
    return None


def weight(payment: State) -> Reading:
    """What a payment counts for, with its fee. One whose outcome is not known counts in full."""
    opening, fee = payment.opening, payment.partner
    amount = opening.amount if opening.status == "pending" else opening.standing
    amount -= sum(op.voided for op in payment.operations if op.kind == "capture")
    if amount and fee and fee.role == "fee":
        amount += fee.amount
    return Reading(1 if amount else 0, amount)


def recount(payment: State, before: Reading, meters: Meters) -> None:
    if payment.marks and (now := weight(payment)) != before:
        for mark in payment.marks:
            meters.add(payment.merchant, mark, now.count - before.count, now.amount - before.amount)


def judged(outcome: Outcome, attempt: Attempt, payment: State) -> Outcome:
    """An approval that fails a check which had to match is a decline, and must be reversed."""
    checks = outcome.checks
    if outcome.result != "approved" or checks is None or not attempt.must_match:
        return outcome

    # "A" is a match of the street alone, and so of nothing if no street was given.
    no_match = ("N",) if attempt.billing and attempt.billing.street else ("N", "A")
    if "security_code" in attempt.must_match and checks.security_code == "N":
        reason = "security_code_mismatch"
    elif "address" in attempt.must_match and checks.address in no_match:
        reason = "address_mismatch"
    else:
        return outcome
    changes = {"result": "declined", "reason": reason, "code": None, "held": payment.amount}
    return outcome.model_copy(update=changes)


def _unwelcome(
    command: Start, payment: State, merchant: Merchant, blocks: Container[Block]
) -> str | None:
    card, places = payment.card, {"", command.terminal or ""} if command.kind != "credit" else ()
    if any((merchant.id, card.fingerprint, place) in blocks for place in places):
        return "blocked_card"
    if payment.bank:
        return None
    if not merchant.processing.accepts(card):
        return "brand_not_accepted"
    if terminal := merchant.terminals.get(command.terminal or ""):
        if terminal.brands is not None and card.brand not in terminal.brands:
            return "brand_not_accepted"
        if card.brand == "visa" and card.debit and not terminal.visa_debit:
            return "debit_not_accepted"
    return None


def _broken(
    rules: list[Rule],
    command: Start,
    amount: Decimal,
    merchant: Merchant,
    meters: Meters,
    now: datetime,
) -> Iterator[str]:
    for _, limits in _limits(command, merchant):
        if limits.max_amount and amount > limits.max_amount:
            yield "amount_limit"
    for mark, allowance, too_many, too_much in rules:
        so_far = meters.read(merchant.id, mark.key, now)
        if allowance.count and so_far.count >= allowance.count:
            yield too_many
        if allowance.amount and so_far.amount + amount > allowance.amount:
            yield too_much


def _limits(command: Start, merchant: Merchant) -> Iterator[tuple[str, RiskLimits]]:
    """The terminal's, and then the merchant's own, which have no terminal's name."""
    terminal = merchant.terminals.get(command.terminal or "")
    if terminal and terminal.limits:
        yield terminal.id, terminal.limits
    if merchant.limits:
        yield "", merchant.limits


def _rules(command: Start, card: StoredCard, merchant: Merchant, now: datetime) -> Iterator[Rule]:
    for terminal, limits in _limits(command, merchant):
        scope = f"{terminal}/{command.currency}"
        # A schedule's instalments look alike, and are each made once.
        if limits.duplicate_seconds and command.amount and command.order.source != OWN_SOURCE:
            same = (command.kind, card.fingerprint, str(command.amount), command.reference or "")
            key = f"{scope}/same/{identifiers.derive(*same)}"
            yield Rule(Mark.in_window(key, limits.duplicate_seconds, now), _ONCE, "duplicate", "")
        if command.kind not in ("sale", "authorize"):
            continue

        if limits.card:
            mark = Mark.in_window(f"{scope}/card/{card.fingerprint}", limits.card.seconds, now)
            yield Rule(mark, limits.card, "card_velocity", "card_limit")
        if limits.volume:
            mark = Mark.in_window(f"{scope}/volume", limits.volume.seconds, now)
            yield Rule(mark, limits.volume, "merchant_velocity", "merchant_limit")
        if limits.monthly:
            whose = "terminal" if terminal else "merchant"
            mark = _in_month(f"{scope}/month", merchant, now)
            yield Rule(mark, limits.monthly, f"{whose}_monthly_count", f"{whose}_monthly_amount")


def _in_month(key: str, merchant: Merchant, now: datetime) -> Mark:
    first = merchant.date_at(now).replace(day=1)
    days = (first, (first + timedelta(days=31)).replace(day=1))
    zone = ZoneInfo(merchant.time_zone)
    at, until = (datetime.combine(day, time(0), zone).astimezone(UTC) for day in days)
    return Mark(key=key, at=at, until=until)
