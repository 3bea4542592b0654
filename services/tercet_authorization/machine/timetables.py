"""A schedule as it is stored, and its rules: what falls due, and what follows a decline."""

from datetime import date, timedelta

from tercet_authorization.machine.retries import NEVER
from tercet_contracts.orders import whole_amount
from tercet_contracts.problems import refuse
from tercet_contracts.schedules import (
    FirstInstalment,
    Instalment,
    Schedule,
    ScheduleChange,
    Timetable,
    first_from,
    following,
)

_INSTALMENTS_KEPT = 60
# The second is of a try whose record a restore has lost, and which may have been paid.
_NOT_RETRIED = ("retry_limit", "idempotency_conflict")
_STOPS = {"retry_forbidden", "unknown_token"}


class Plan(Schedule):
    merchant: str
    digest: str  # of the terms that it was made with
    first: FirstInstalment | None = None
    # The timetable's next date, and how many of its payments have been made.
    cursor: date | None = None
    made: int = 0
    retry_on: date | None = None
    awaiting: str | None = None  # the command whose outcome is not yet known
    advanced_to: date | None = None  # in a sandbox, a day that stands for today

    @property
    def wakes_on(self) -> date | None:
        days = [day for day in (self.next_due_on, self.retry_on) if day]
        return min(days, default=None) if self.status == "active" else None


def set_timetable(plan: Plan, timetable: Timetable, today: date) -> None:
    starts_on, field = timetable.starts_on, "timetable.starts_on"
    if starts_on < today:
        raise refuse("invalid_request", "It must not be in the past.", field)
    if any(starts_on <= other.due_on for other in (plan.first, *plan.instalments[-1:]) if other):
        raise refuse("invalid_request", "It must be after the schedule's other payments.", field)
    if timetable.ends_on and timetable.ends_on < starts_on:
        raise refuse("invalid_request", "It must not be before starts_on.", "timetable.ends_on")
    if timetable.day and timetable.interval in ("day", "week"):
        raise refuse("invalid_request", "It is only for months and years.", "timetable.day")
    plan.timetable, plan.cursor, plan.made = timetable, starts_on, 0
    _review(plan)


def change(plan: Plan, changes: ScheduleChange, today: date) -> None:
    if plan.status == "ended":
        if changes.timetable is None:
            raise refuse("schedule_ended", "The schedule has ended. Give it a new timetable.")
        plan.status = "active"
    if changes.timetable:
        set_timetable(plan, changes.timetable, today)
    if changes.every:
        plan.timetable = plan.timetable.model_copy(update={"every": changes.every})
    if changes.amount:
        plan.amount = whole_amount(changes.amount, plan.currency)
    for name in ("token", "reference", "retries"):
        if (value := getattr(changes, name)) is not None:
            setattr(plan, name, value)

    if changes.active is False and plan.status == "active":
        plan.status = "paused"
        _give_up(plan)
    elif changes.active and plan.status != "active":
        plan.status = "active"
        plan.first = plan.first if plan.first and plan.first.due_on >= today else None
        plan.cursor = first_from(plan.timetable, plan.cursor, today)
    _review(plan)


def end(plan: Plan) -> None:
    if plan.status == "ended":
        raise refuse("schedule_ended", "The schedule has already ended.")
    plan.status, plan.first, plan.cursor, plan.next_due_on = "ended", None, None, None
    _give_up(plan)


def stop(plan: Plan) -> None:
    if plan.status != "ended":
        plan.status = "stopped"
        _give_up(plan)


def take_due(plan: Plan, today: date) -> Instalment | None:
    """The next try. After downtime each date that was missed comes in turn."""
    if plan.awaiting or plan.wakes_on is None or plan.wakes_on > today:
        return None

    if plan.next_due_on and plan.next_due_on <= today:
        _give_up(plan)
        amount = plan.first.amount if plan.first else plan.amount
        new = Instalment(due_on=plan.next_due_on, amount=amount, status="pending", tries=0)
        plan.instalments = [*plan.instalments, new][-_INSTALMENTS_KEPT:]
        if plan.first:
            plan.first = None
        else:
            plan.cursor, plan.made = following(plan.timetable, new.due_on), plan.made + 1

    instalment, plan.retry_on = plan.instalments[-1], None
    instalment.status, instalment.tries = "pending", instalment.tries + 1
    _review(plan)
    return instalment


def note_outcome(
    plan: Plan, payment_id: str | None, reason: str | None, category: int | None, today: date
) -> None:
    """With no reason, it was paid."""
    instalment, plan.awaiting = plan.instalments[-1], None
    instalment.payment_id, instalment.reason = payment_id, reason
    instalment.status = "failed" if reason else "paid"

    may_retry = instalment.tries <= plan.retries and reason not in _NOT_RETRIED
    if category == NEVER or reason in _STOPS:
        stop(plan)
    elif reason and may_retry and plan.status == "active":
        instalment.status, plan.retry_on = "retrying", today + timedelta(days=1)
    _review(plan)


def _give_up(plan: Plan) -> None:
    if plan.retry_on:
        plan.instalments[-1].status, plan.retry_on = "failed", None


def _review(plan: Plan) -> None:
    timetable = plan.timetable
    is_over = timetable.count is not None and plan.made >= timetable.count
    if is_over or (plan.cursor and timetable.ends_on and plan.cursor > timetable.ends_on):
        plan.cursor = None
    plan.next_due_on = plan.first.due_on if plan.first else plan.cursor

    is_busy = any(each.status in ("pending", "retrying") for each in plan.instalments[-1:])
    if plan.next_due_on is None and not is_busy and plan.status != "stopped":
        plan.status = "ended"
