"""A payout's life, and how much can be paid. No I/O.

held ─► approved ─► processing ─► paid
  └────────┴────────────┴──────────┴─► rejected or cancelled ─► (reprocess) held
"""

from datetime import date, datetime, timedelta
from decimal import Decimal
from typing import NamedTuple

from tercet_contracts.fields import Money
from tercet_contracts.internal.funds import Actor
from tercet_contracts.money import ZERO, percent_of, rounded
from tercet_contracts.payouts import (
    Action,
    Instruction,
    Payout,
    PayoutSettings,
    PayoutStep,
    Status,
)
from tercet_contracts.problems import Refusal, refuse

UNDER_WAY: tuple[Status, ...] = ("held", "approved", "processing")
UNDONE: tuple[Status, ...] = ("rejected", "cancelled")

_FOLLOWS: dict[Action, tuple[Status, ...]] = {
    "approve": ("held",),
    "process": ("approved",),
    "confirm": ("processing",),
    "reject": UNDER_WAY,
    "cancel": ("held", "approved", "paid"),
    "reprocess": UNDONE,
}


class Span(NamedTuple):
    """The business dates whose earnings a payout is made of."""

    first: date | None = None
    last: date = date.max


class State(Payout):
    digest: str = ""  # of the terms that it was asked for with
    maker: Actor
    order: str | None = None  # the id of the card's order, or of the bank's entry, that pays it
    named_token: str | None = None  # a bank account in place of the one on file
    span: Span = Span()
    earnings: list[int] = []  # noqa: RUF012 - pydantic copies defaults
    brought_forward: Money = ZERO

    @property
    def in_payout(self) -> Decimal:
        """A debt is not counted as paid while its collection may still fail."""
        return max(self.amount, ZERO) if self.status in UNDER_WAY else ZERO

    @property
    def paid(self) -> Decimal:
        return self.amount if self.status == "paid" else ZERO

    def step(self, status: Status, by: str, now: datetime, note: str | None = None) -> None:
        self.status = status
        self.steps = [*self.steps, PayoutStep(status=status, by=by, at=now, note=note)]


class Means(NamedTuple):
    """What an account has in one currency."""

    available: Decimal
    pending: Decimal
    spoken_for: Decimal
    being_collected: Decimal

    @property
    def payable(self) -> Decimal:
        return max(self.available - self.spoken_for, ZERO)

    @property
    def debt(self) -> Decimal:
        """Less what is on its way to cover it."""
        return max(-self.available - max(self.pending, ZERO) - self.being_collected, ZERO)


def fault_in(
    amount: Decimal, means: Means, settings: PayoutSettings, currency: str
) -> Refusal | None:
    if amount < 0 and not settings.negative:
        return refuse("forbidden", "Negative payouts are off for this account.", "amount")
    if amount < 0 and -amount > means.debt:
        owed = f"{rounded(means.debt, currency)} {currency}"
        return refuse("amount_too_large", f"Only {owed} is left to collect.", "amount")
    if amount == 0 or (amount > means.payable and not settings.skip_balance_check):
        most = f"{rounded(means.payable, currency)} {currency}"
        return refuse("insufficient_funds", f"The balance that can be paid is {most}.", "amount")
    return None


def span_of(instruction: Instruction, day: date) -> Span:
    if instruction.gap_days is None:
        return Span()
    last = day - timedelta(days=instruction.gap_days)
    return Span(last - timedelta(days=instruction.days - 1) if instruction.days else None, last)


def amount_due(
    instruction: Instruction, base: Decimal, means: Means, settings: PayoutSettings, currency: str
) -> Decimal:
    """`base` is the balance, or the earnings, that the instruction looks at."""
    if instruction.amount:
        return rounded(instruction.amount, currency)
    least = -means.debt if settings.negative else ZERO
    base = max(min(base, means.payable), least)
    return rounded(percent_of(base, instruction.percent or Decimal(100)), currency)


def check(payout: State, action: Action, actor: Actor, now: datetime) -> None:
    if action in ("process", "confirm") and not actor.is_operator:
        raise refuse("forbidden", f"Only the operator can {action} a payout.")
    if payout.status not in _FOLLOWS[action]:
        raise refuse("payout_out_of_order", f"The payout is {payout.status}.")
    if payout.method == "card" and payout.status in ("processing", "paid"):
        raise refuse("payout_out_of_order", "The card's processor has it.")
    if payout.method == "bank" and payout.order and action in ("reject", "cancel"):
        detail = f"It is in a bank file. If the bank has not paid it, return {payout.order}."
        raise refuse("payout_out_of_order", detail)

    has_gone = payout.status in ("processing", "paid") or (
        payout.status == "approved" and payout.goes_at is not None and payout.goes_at <= now
    )
    if has_gone and not actor.is_operator:
        raise refuse("payout_out_of_order", "The payout has gone. Only the operator can undo it.")
    if action == "approve" and payout.two_step and not _is_second(actor, payout):
        detail = "A user other than the one who asked for it must approve it."
        raise refuse("second_user_required", detail)


def _is_second(approver: Actor, payout: State) -> bool:
    """A merchant's API secret is no user. Nor is one whose password the other has chosen."""
    if approver.name == payout.merchant:
        return False
    if approver.is_operator or payout.maker.is_operator:
        return approver.name != payout.maker.name
    maker = payout.maker
    return {approver.name, *approver.proxies}.isdisjoint({maker.name, *maker.proxies})
