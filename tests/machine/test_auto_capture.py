import pytest

from tercet_contracts.processing import Processing
from tests.support.counter import Counter


@pytest.fixture
def counter():
    counter = Counter()
    counter.papers.merchants["m"].processing = Processing(auto_capture=True)
    return counter


def story(counter):
    return [f"{op.kind} {op.status}" for op in counter.payment.operations]


def test_the_caller_is_answered_once_the_hold_is_captured(counter):
    counter.send("authorize", "40.00", http=True)
    counter.respond()
    assert counter.replies == []
    counter.respond()
    assert [(each.result, each.payment.status) for each in counter.replies] == [
        ("approved", "captured")
    ]


def test_a_declined_authorization_is_not_captured(counter):
    assert counter.do("authorize", "40.00", result="declined") == "declined"
    assert counter.calls == []


@pytest.mark.parametrize(
    ("capture", "expected"),
    [
        ("approved", ["authorize approved", "capture voided", "void approved"]),
        ("declined", ["authorize voided", "capture declined", "void approved"]),
    ],
)
def test_a_hold_whose_caller_gave_up_leaves_nothing_on_the_card(counter, capture, expected):
    counter.send("authorize", "40.00", id="late")
    counter.respond()
    counter.respond(capture)
    counter.do("undo", operation="op_late")
    assert story(counter) == expected
