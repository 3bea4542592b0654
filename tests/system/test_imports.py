"""Records of what happened elsewhere, on `tercet.imports` and in batches."""

import pytest

from tercet_contracts import identifiers
from tests.support.background import eventually
from tests.support.system import problem


@pytest.fixture
def shop(system):
    return system.board(permissions=["echo"])


def told(kind, id, amount="50.00", parent=None, **more):
    named = {"parent": {"processor_id": parent}} if parent else {}
    return {"kind": kind, "processor_id": id, "amount": amount} | named | more


def publish(shop, transaction):
    event = shop.order("x") | {"type": "tercet.import.transaction.v1"}
    event["data"] |= transaction
    shop.publish(event, topic="tercet.imports", key=identifiers.generate("any").encode())
    return event


def send(shop, *transactions, **options):
    answer = shop.ok("POST", "/v1/imports", {"transactions": transactions, **options})
    return [each["reason"] or each["result"] for each in answer["data"]]


def test_on_the_topic_each_record_waits_for_the_one_before_it(system, shop):
    story = [
        told("authorize", "a"),
        told("capture", "c", parent="a"),
        told("refund", "r", "5.00", "c"),
    ]
    story += [told("chargeback", "d", "45.00", "c"), told("reversal", "w", "45.00", "c")]
    waiting = "SELECT count(*) FROM tercet_authorization.waiting WHERE merchant = $1"
    late = [publish(shop, each) for each in reversed(story[1:])]
    eventually(lambda: system.sql(waiting, shop.id)[0][0] == 4)
    publish(shop, story[0])

    assert [shop.answer(event)["reason"] for event in late] == [None] * 4
    (payment,) = shop.get("/v1/payments")["data"]
    assert (payment["captured"], payment["refunded"], payment["charged_back"]) == (
        "50.00",
        "5.00",
        "0.00",
    )
    assert send(shop, *story) == ["repeated"] * 5
    assert len(shop.events()) == 5


def test_a_parent_that_never_comes_and_a_merchant_without_the_permission(system, shop):
    orphans = [publish(shop, told(kind, kind, parent="none")) for kind in ("refund", "chargeback")]
    assert [shop.answer(each)["reason"] for each in orphans] == [
        "payment_not_found",
        "dispute_unrelated",
    ]
    again = [told("sale", "none"), told("chargeback", "chargeback", parent="none")]
    assert send(shop, *again) == ["recorded", "recorded"]

    plain = system.board()
    assert plain.answer(publish(plain, told("sale", "s")))["reason"] == "forbidden"
    assert problem(plain.post("/v1/imports", {"transactions": again})) == (403, "forbidden")


def test_an_early_record_in_a_provisional_batch_leaves_no_trace(shop):
    answer = shop.ok(
        "POST",
        "/v1/imports",
        {"transactions": [told("refund", "r", parent="s")], "provisional": True},
    )
    assert answer["data"][0]["result"] == "early"
    assert send(shop, told("sale", "s"), told("refund", "r", parent="s")) == ["recorded"] * 2
    assert [
        event["type"].split(".")[2]
        for event in eventually(lambda: shop.events()[1:] and shop.events())
    ] == ["captured", "refunded"]


def test_an_exception_is_recorded_once_and_booked_when_it_is_confirmed(shop):
    part = told("chargeback", "d", "10.00", "s")
    assert send(shop, told("sale", "s"), part, part) == [
        "recorded",
        *["dispute_amount_mismatch"] * 2,
    ]
    assert send(shop, part | {"confirmed": True}, part) == ["recorded", "repeated"]
    (payment,) = shop.get("/v1/payments")["data"]
    assert [op["status"] for op in payment["operations"]] == ["approved", "declined", "approved"]
    assert shop.settle()[1]["chargebacks"] == "10.00"


def test_a_void_that_comes_after_the_close_is_booked_as_a_refund(shop):
    send(shop, told("sale", "s"))
    shop.settle()
    assert send(shop, *[told("void", "v", None, "s")] * 2) == ["recorded", "repeated"]
    assert shop.settle()[1]["refunds"] == "50.00"


def test_an_imported_payment_reaches_no_processor(shop):
    send(shop, told("sale", "s"))
    (payment,) = shop.get("/v1/payments")["data"]
    assert problem(shop.post(f"/v1/payments/{payment['id']}/refunds")) == (409, "no_processor")


def test_imports_are_payable_only_if_the_operator_is_paid_for_them(system):
    shop = system.board(permissions=["echo"], import_funding="operator")
    send(shop, told("sale", "s"))
    shop.settle()
    assert shop.get("/v1/balances")["data"][0]["available"] == "48.25"
