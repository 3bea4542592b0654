"""A packet's payout as an instruction, and back. Its bank accounts are `banks`' business."""

from datetime import date
from decimal import Decimal
from functools import partial

from tercet_contracts.payouts import Instruction
from tercet_contracts.problems import refuse
from tercet_gateway.dialects import common
from tercet_gateway.dialects.fourlevers.management import packets, timetables
from tercet_gateway.dialects.fourlevers.management.documents import Document
from tercet_gateway.dialects.fourlevers.management.memory import Form
from tercet_gateway.dialects.fourlevers.management.spelling import spelt

_TYPES = {
    "Fixed": "fixed",
    "Percentage": "percentage",
    "PastDate": "past_date",
    "PastInterval": "past_interval",
}
_NEEDS = {
    "Fixed": {"amount": "fixedAmount"},
    "Percentage": {"percent": "percentageAmount"},
    "PastDate": {"gap_days": "intervalGap"},
    "PastInterval": {"gap_days": "intervalGap", "days": "intervalCount"},
}


def form(today: date) -> Form[packets.Payout, Instruction]:
    return Form(packets.Payout, _show, partial(_read, today))


def _show(instruction: Instruction) -> Document:
    calculation = {
        "payoutType": next(name for name in _TYPES if _TYPES[name] == instruction.calculation),
        "fixedAmount": instruction.amount or Decimal(0),
        "percentageAmount": instruction.percent or Decimal(0 if instruction.amount else 100),
        "intervalCount": instruction.days or 0,
        "intervalGap": instruction.gap_days or 0,
    }
    scheduler = {"id": instruction.id or 0, "isSchedulerDisabled": not instruction.active}
    return {
        "name": instruction.name,
        "calculation": calculation,
        "scheduler": scheduler | timetables.show(instruction.timetable),
        "twoStepApproval": instruction.two_step,
    }


def _read(today: date, given: packets.Payout, before: Instruction | None) -> Instruction:
    with spelt(under="scheduler"):
        timetable = timetables.read(given.scheduler, before.timetable if before else None, today)
    if given.calculation.payoutType == "OneTime":
        timetable = timetable.model_copy(update={"count": 1})
    terms = {
        "name": given.name,
        "id": given.number or None,
        "active": not given.scheduler.isSchedulerDisabled,
        "timetable": timetable,
        "two_step": given.twoStepApproval,
        "bank_accounts": before.bank_accounts if before else {},
    }
    return common.validated(Instruction, terms | _figures(given.calculation))


def _figures(given: packets.Calculation) -> Document:
    type = given.payoutType or "OneTime"
    if type == "OneTime":
        type = "Fixed" if given.fixedAmount else "Percentage"

    figures: Document = {"calculation": _TYPES[type]}
    if type != "Fixed":
        figures["percent"] = given.percentageAmount or None
    for native, field in _NEEDS[type].items():
        if not getattr(given, field):
            detail = f"{type} needs one that is more than 0."
            raise refuse("invalid_request", detail, f"calculation.{field}")
        figures[native] = getattr(given, field)
    return figures
