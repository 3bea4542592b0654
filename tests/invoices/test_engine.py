from decimal import Decimal

import pytest
from hypothesis import given
from hypothesis import strategies as st

from tercet_contracts.invoices import Invoice, Review
from tercet_contracts.money import rounded
from tercet_invoices import review
from tests.support.samples import invoice, line


def reviewed(document, amount="118.00"):
    return review(Invoice(**document), Decimal(amount), "USD", "INV-1")


def levels(result):
    return tuple(result.networks[name].level for name in ("visa", "mastercard", "amex"))


def test_a_whole_invoice_needs_nothing():
    result = reviewed(invoice())
    assert (levels(result), result.repairs, result.invoice) == ((3, 3, 3), [], result.submitted)


@pytest.mark.parametrize(
    ("broken", "code", "path", "expected"),
    [
        (invoice(lines=[line(sku=None)]), "sku_missing", "lines[0].sku", (2, 2, 3)),
        (
            invoice(lines=[line(description=" ")]),
            "description_missing",
            "lines[0].description",
            (2, 2, 2),
        ),
        (
            invoice(lines=[line(commodity_code="0000")]),
            "commodity_code_missing",
            "lines[0].commodity_code",
            (2, 3, 3),
        ),
        (
            invoice(lines=[line(unit_price="26.00")]),
            "line_total_mismatch",
            "lines[0].total",
            (2, 2, 2),
        ),
        (invoice(lines=[line(tax="7.00")]), "line_tax_mismatch", "tax", (2, 2, 2)),
        (invoice(freight="10.01"), "amount_mismatch", "lines", (2, 2, 2)),
        (invoice(ship_from=None), "postal_code_missing", "ship_from.postal_code", (2, 3, 3)),
        (invoice(po_number=None), "customer_code_missing", "po_number", (3, 1, 3)),
        (invoice(tax_exempt=True), "tax_impossible", "tax", (1, 1, 1)),
        (invoice(lines=[]), "lines_missing", "lines", (2, 2, 2)),
    ],
)
def test_one_fault_gives_one_finding(broken, code, path, expected):
    result = reviewed(broken)
    found = {(f.code, f.path) for grade in result.networks.values() for f in grade.findings}
    assert (found, levels(result)) == ({(code, path)}, expected)


def test_repairs_are_recorded_and_the_submitted_invoice_is_kept():
    bare = line(quantity="1", unit_price="10.00", tax=None, total=None)
    result = reviewed(invoice(tax="1.00", freight=None, lines=[bare] * 3), "31.00")

    assert [str(each.tax) for each in result.invoice.lines] == ["0.34", "0.33", "0.33"]
    assert [r.code for r in result.repairs] == ["line_total_filled"] * 3 + ["tax_spread"] * 3
    assert result.submitted.lines[0].total is None
    assert levels(result) == (3, 3, 3)


@given(
    st.lists(
        st.tuples(st.decimals("0.5", 500, places=2), st.decimals("0.02", 900, places=4)),
        min_size=1,
        max_size=12,
    ),
    st.decimals(0, 50, places=2),
)
def test_any_honest_invoice_is_repaired_to_level_3(goods, tax):
    lines = [line(quantity=q, unit_price=price, tax=None, total=None) for q, price in goods]
    amount = sum(rounded(q * price, "USD") for q, price in goods) + tax
    result = reviewed(invoice(tax=tax, freight=None, lines=lines), amount)

    assert levels(result) == (3, 3, 3)
    assert sum(each.tax or 0 for each in result.invoice.lines) == tax


any_number = st.none() | st.from_regex(r"-?[0-9]{1,12}(\.[0-9]{1,18})?", fullmatch=True)
any_line = st.fixed_dictionaries(
    dict.fromkeys(["quantity", "unit_price", "discount", "tax", "total"], any_number)
)


@given(st.lists(any_line, max_size=3), any_number, any_number)
def test_no_invoice_stops_a_payment(lines, tax, discount):
    result = reviewed({"lines": lines, "tax": tax, "discount": discount})
    assert Review.model_validate_json(result.model_dump_json()) == result
