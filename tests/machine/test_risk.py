"""Limits, retries, and the operations that must follow others."""

from decimal import Decimal

import pytest
from hypothesis import given
from hypothesis import strategies as st

from tercet_contracts.orders import ConvenienceFee, StoredCredential
from tercet_contracts.terminals import Terminal
from tests.support import samples
from tests.support.counter import Counter

RETRY = {"stored_credential": StoredCredential(reason="resubmission")}
FEE = {"terminal": "T", "convenience_fee": ConvenienceFee(reference="F", amount="2", override=True)}


def counter_with(**limits):
    counter = Counter()
    terminal = Terminal(id="T", limits=limits, convenience_fees=[{}])
    counter.papers.merchants["m"].terminals["T"] = terminal
    return counter


def reason(counter, amount="10", kind="sale", **terms):
    counter.do(kind, amount, terminal="T", **terms)
    return counter.events[-1].data.reason


def standing(counter):
    return [(p.status, str(p.captured - p.refunded)) for p in counter.papers.payments.values()]


def test_a_pending_payment_counts_and_a_declined_or_voided_one_does_not():
    counter = counter_with(card={"amount": "25"})
    counter.send("sale", "20", terminal="T")
    counter.send("sale", "10", terminal="T")
    assert counter.events[-1].data.reason == "card_limit"
    counter.respond("declined")

    assert reason(counter, "20", id="a") is None
    counter.do("void", "5", payment_id="pay_a")
    assert [reason(counter, "10.01"), reason(counter, "10")] == ["card_limit", None]


@pytest.mark.parametrize(
    ("limits", "still_counts", "has_lapsed"),
    [
        ({"volume": {"count": 1, "seconds": 1000}}, {"seconds": 999}, {"seconds": 11}),
        ({"duplicate_seconds": 100}, {"seconds": 99}, {"seconds": 2}),
        ({"monthly": {"count": 1}}, {"days": 30, "hours": 11}, {"hours": 1}),
    ],
)
def test_a_limit_lapses_with_its_window(limits, still_counts, has_lapsed):
    counter = counter_with(**limits)
    assert reason(counter) is None
    counter.wait(**still_counts)
    assert reason(counter) is not None
    counter.wait(**has_lapsed)
    assert reason(counter) is None


@given(st.lists(st.tuples(st.integers(1, 60), st.sampled_from(["approved", "declined", None]))))
def test_what_stands_never_passes_a_limit(history):
    counter = counter_with(volume={"amount": "100", "count": 4})
    for amount, result in history:
        counter.send("sale", str(amount), terminal="T")
        if result and counter.calls:
            counter.respond(result)
    while counter.calls:
        counter.respond()
    sales = [p.captured for p in counter.papers.payments.values() if p.captured]
    assert sum(sales) <= 100
    assert len(sales) <= 4


@pytest.mark.parametrize(("code", "category"), [("51", 2), ("5C", 2), ("54", 3), ("05", 4)])
def test_fifteen_retries_in_thirty_days(code, category):
    counter = counter_with()
    for _ in range(16):
        counter.send("sale", "10", **RETRY)
        counter.respond("declined", code="x", network_code=code)
    assert counter.payment.opening.decline_category == category
    assert [reason(counter, **RETRY), reason(counter, "11", **RETRY)] == ["retry_limit", None]
    counter.wait(days=31)
    assert reason(counter, **RETRY) is None


def test_only_the_cardholder_may_try_again_after_category_1():
    counter = counter_with()
    counter.send("sale", "10")
    counter.respond("declined", code="x", network_code="R1")
    assert [reason(counter, **RETRY), reason(counter)] == ["retry_forbidden", None]


def test_a_reversal_goes_on_until_the_processor_is_reached():
    counter = Counter()
    counter.send("sale", "10", http=True)
    counter.respond("declined", reason="partial_approval", held=Decimal("4.00"))
    counter.respond("never_sent")
    assert [answer.result for answer in counter.replies] == ["declined"]
    counter.wait(seconds=2)
    counter.respond()
    reversal = counter.payment.operations[1]
    assert (counter.payment.status, reversal.status, reversal.amount) == ("declined", "approved", 4)


def test_a_declined_fee_undoes_its_payment_even_after_the_batch_has_closed():
    counter = counter_with()
    counter.send("sale", "50", http=True, **FEE)
    counter.respond()
    counter.send("close")
    counter.send("refund", "50")  # it waits, as the pair is busy
    counter.respond("declined")
    assert (counter.replies, len(counter.calls)) == ([], 1)
    counter.respond()
    assert standing(counter) == [("refunded", "0.00"), ("declined", "0.00")]
    assert [answer.result for answer in counter.replies] == ["declined"]
    assert counter.events[-1].data.reason == "nothing_to_refund"


def test_an_undo_waits_for_days_and_takes_the_fee_too():
    counter = counter_with()
    counter.send("sale", "50", id="a", **FEE)
    counter.send("undo", payment_id="pay_a", operation="op_a")
    counter.respond("unknown")
    counter.wait(days=9)
    while counter.calls:
        counter.respond()
    assert standing(counter) == [("voided", "0.00"), ("voided", "0.00")]


def test_undoing_a_refund_leaves_the_fee_and_a_declined_void_becomes_a_refund():
    counter = counter_with()
    counter.do("sale", "50", id="a", **FEE)
    counter.respond()
    counter.do("refund", "5", id="b")
    counter.do("undo", payment_id="pay_a", operation="op_b")
    assert (standing(counter), counter.calls) == ([("captured", "50.00"), ("captured", "2.00")], [])

    counter.do("undo", payment_id="pay_a", operation="op_a", result="declined")
    while counter.calls:
        counter.respond()
    assert standing(counter) == [("refunded", "0.00"), ("voided", "0.00")]


def test_a_fee_counts_against_the_limits():
    counter = counter_with(max_amount="51")
    counter.do("sale", "50", **FEE)
    assert counter.events[-1].data.reason == "amount_limit"


def test_a_repeat_during_the_fee_waits_for_both():
    counter = counter_with()
    order = counter.send("sale", "50", http=True, **FEE)
    counter.respond()
    counter.work(order)
    counter.respond()
    assert [(a.result, a.fee.captured) for a in counter.replies] == [("approved", 2)] * 2


def gathering(lines):
    counter = Counter()
    counter.do("sale", "9999", invoice={"po_number": "P"})
    for number in range(lines):
        counter.do("lines", invoice={"lines": [samples.line(number=number)]})
    return counter


def lines_of(counter):
    payment = counter.payment
    return len(counter.papers.invoices.of(payment, payment.opening).submitted.lines)


def test_lines_are_put_together_when_they_stop_coming():
    counter = gathering(30)
    assert lines_of(counter) == 20
    counter.wait(seconds=1)
    counter.respond("never_sent")
    counter.wait(seconds=2)
    counter.respond()
    assert (lines_of(counter), counter.payment.due_at) == (30, None)


def test_the_line_that_completes_the_amount_brings_all_the_others():
    counter = Counter()
    counter.do("sale", str(999 * 108))
    for number in range(999, 0, -1):
        counter.do("lines", invoice={"lines": [samples.line(number=number)]})
    assert (lines_of(counter), len(counter.payment.operations)) == (999, 22)


def test_a_close_keeps_the_lines_that_were_gathered_and_waits_for_nothing():
    counter = gathering(30)
    counter.send("close")
    assert (lines_of(counter), counter.calls, counter.events[-1].data.sales) == (30, [], 9999)
