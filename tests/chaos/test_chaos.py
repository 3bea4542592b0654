"""A short run of `make chaos`, and then the auditor on its records with one thing spoilt."""

import ast
from copy import deepcopy
from decimal import Decimal
from pathlib import Path

import pytest

from tests.chaos import auditor
from tests.chaos.cluster import PATIENCE_SECONDS
from tests.chaos.faults import Fault
from tests.chaos.records import Answer
from tests.chaos.trial import run_trial

SEED = 1
# Kafka takes longest to come back, and tests/system/test_dev.py kills it.
PLAN = [
    Fault(1, "freeze_consumer", "settlement-b"),
    Fault(2, "lose_commits", "authorization"),
    Fault(3, "repeat_orders"),
    Fault(3, "kill_service", "authorization-a"),
    Fault(4, "lose_answers"),
    Fault(5, "cut_connections", "all"),
    Fault(6, "stall_processor"),
    Fault(7, "kill_postgres"),
    Fault(8, "fail_processor"),
    Fault(11, "repeat_orders"),
]


@pytest.fixture(scope="module")
def outcome(background, tmp_path_factory):
    starting = run_trial(tmp_path_factory.mktemp("chaos"), ["authorization", "settlement"])
    with background.enter(starting) as trial:
        background.run(trial.run(SEED, PLAN))
        background.run(trial.findings(SEED, PATIENCE_SECONDS))
        return background.run(trial.records(SEED)), background.run(trial.own_audit())


def test_faults_lose_and_double_nothing(outcome):
    records, (has_passed, report) = outcome
    assert auditor.audit(records) == {}
    assert has_passed, report
    assert {command.door for command in records.commands} == {"http", "kafka"}
    assert all(vars(records).values())


def test_the_auditor_imports_none_of_tercet():
    nodes = list(ast.walk(ast.parse(Path(auditor.__file__).read_text())))
    assert {n.module for n in nodes if isinstance(n, ast.ImportFrom)} == {"collections", "decimal"}
    assert not any(isinstance(node, ast.Import) for node in nodes)


def first(records, type):
    return next(event for event in records.events if event["type"] == f"tercet.{type}.v1")


def a_command(records, kind):
    return next(command for command in records.commands if command.kind == kind)


def a_charge(records):
    return next(charge for charge in records.charges if charge.is_approved)


def change_an_event_that_comes_again(records):
    records.events.append(first(records, "payment.captured") | {"source": "another"})


def leave_an_operation_pending(records):
    for event in records.events:
        for operation in event["data"].get("operations", []):
            operation["status"] = "pending"


def answer_a_repeat_otherwise(records):
    a_command(records, "close").answers += [Answer(200, {"data": []}), Answer(409, {})]


def lose_an_order(records):
    sent = next(c for c in records.commands if (c.kind, c.door) == ("sale", "kafka"))
    records.events = [e for e in records.events if e["data"].get("order", {}).get("id") != sent.id]


def forget_who_ordered(records):
    records.commands = [command for command in records.commands if command.kind != "sale"]


def import_another_amount(records):
    a_command(records, "import").terms["amount"] = "0.01"


def charge_twice(records):
    records.charges.append(a_charge(records)._replace(key="another"))


def lose_a_charge(records):
    records.charges.remove(a_charge(records))


def send_a_call_again_unasked(records):
    records.charges.append(a_charge(records)._replace(calls=2, misses=0))


def book_twice(records):
    records.ledger.append(records.ledger[0])


def book_a_cent_more(records):
    records.ledger[-1] = records.ledger[-1]._replace(
        amount=records.ledger[-1].amount + Decimal("0.01")
    )


def settle_twice(records):
    records.events.append(first(records, "settlement.item") | {"id": "another"})


def promise_a_payout_and_make_none(records):
    records.events = [e for e in records.events if e["type"] != "tercet.settlement.payout.v1"]
    a_command(records, "payout").answers = [Answer(201, {"id": "po_1", "steps": []})]


def lose_a_webhook(records):
    records.webhooks = [each for each in records.webhooks if each != records.webhooks[0]]


def deliver_out_of_order(records):
    records.webhooks.reverse()


SPOILERS = {
    change_an_event_that_comes_again: "events_tell_one_story",
    leave_an_operation_pending: "nothing_is_left_pending",
    answer_a_repeat_otherwise: "a_repeat_gets_the_first_answer",
    lose_an_order: "each_order_took_effect_as_told",
    forget_who_ordered: "nothing_happened_unasked",
    import_another_amount: "each_import_is_recorded_once",
    charge_twice: "processors_charged_just_that",
    lose_a_charge: "processors_charged_just_that",
    send_a_call_again_unasked: "no_call_was_repeated_blindly",
    book_twice: "the_ledger_holds_just_that",
    book_a_cent_more: "the_ledger_holds_just_that",
    settle_twice: "each_movement_is_settled_once",
    promise_a_payout_and_make_none: "each_payout_is_made_as_told",
    lose_a_webhook: "each_event_came_by_webhook",
    deliver_out_of_order: "each_event_came_by_webhook",
}


@pytest.mark.parametrize("spoil", SPOILERS)
def test_the_auditor_notices(outcome, spoil):
    spoil(records := deepcopy(outcome[0]))
    assert SPOILERS[spoil] in auditor.audit(records)


def test_each_check_is_seen_to_fail():
    assert {check.__name__ for check in auditor.CHECKS} == set(SPOILERS.values())
