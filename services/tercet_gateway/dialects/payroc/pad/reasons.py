"""The bank transactions' reason codes. Where they have none for a failure, a card's serves."""

import csv
from importlib.resources import files

from tercet_contracts.card_numbers import mask
from tercet_contracts.payments import Operation
from tercet_contracts.problems import Problem
from tercet_gateway.dialects.payroc.answers import MALFORMED, Failure, Reply

_TABLE = files("tercet_gateway.dialects.payroc.pad") / "reasons.csv"
_ROWS = list(csv.DictReader(_TABLE.read_text().splitlines()))
TEXTS = {int(row["code"]): row["text"] for row in _ROWS}
BY_REASON = {reason: int(row["code"]) for row in _ROWS for reason in row["reasons"].split()}

_BY_FIELD = {
    "terminal_id": 101003,
    "merchant_bank_number": 101004,
    "merchant_branch_number": 101005,
    "merchant_account_number": 101006,
    "charge_description": 101010,
    "amount": 102001,
    "bank_number": 102002,
    "branch_number": 102003,
    "account_number": 102004,
    "reference_number": 102005,
    "client_id": 102007,
    "effective_date": 102008,
    "transaction_type": 102011,
    "threshold_override": 102015,
}
_OUR_FIELDS = {"bank.override": "threshold_override"}
_ACCESS_DENIED = 201001
_TOLD = ("reason_code", "error_detail", "token")


def failure(code: int, cause: str | None = None) -> Failure:
    return Failure(code, cause, TEXTS.get(code))


def fault(path: str, message: str) -> Failure:
    code = _BY_FIELD.get(path.removeprefix("bank_information."), MALFORMED)
    return failure(code, f"{mask(path)[:200]}: {message}")


def of_refusal(problem: Problem) -> Failure:
    field = problem.errors[0].field if problem.errors else ""
    field = _OUR_FIELDS.get(field, field)
    if field in _BY_FIELD:
        return fault(field, problem.errors[0].message)
    code = BY_REASON.get(problem.code)
    return failure(code, problem.detail) if code else Failure.of_refusal(problem)


def of_decline(operation: Operation) -> Failure:
    code = BY_REASON.get(operation.reason or "")
    return failure(code) if code else Failure.of_decline(operation)


def in_own_shape(reply: Reply) -> Reply:
    """An answer has little in it, and its own code for a terminal that is not let in."""
    details = {name: reply.details[name] for name in _TOLD if name in reply.details}
    if reply.code != _ACCESS_DENIED:
        return reply.model_copy(update={"details": details})
    code = _BY_FIELD["terminal_id"]
    return Reply(code=code, message=TEXTS[code], details=details | {"reason_code": str(code)})
