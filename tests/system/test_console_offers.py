"""What the console offers can be done, and does what its page has said."""

import html
import re

from tests.support.books import dispute
from tests.support.tenants import code, enrol
from tests.system.test_console_walls import Browser

CARD = "4111111111111111"


def forms_of(browser, shop, payment):
    """Each action's kind and amount, with its address and hidden fields."""
    page = browser.go("GET", payment.replace("/v1/payments", f"/console/payments/{shop.id}"))
    assert page.status_code == 200
    return {
        (kind, re.search('placeholder="All: ([^"]+)', inner)[1]): (
            f"{path}/{kind}",
            dict(re.findall(r'type="hidden" name="(\w+)" value="([^"]*)"', inner)),
        )
        for path, kind, inner in re.findall(
            r'action="(/console/payments/[^"]+)/(\w+)"(.*?)</form>', page.text, re.DOTALL
        )
    }


def test_the_hold_and_each_capture_are_voided_separately(shop):
    payment, browser = shop.paid("100.00", capture=False), Browser(shop)
    for amount in ("30.00", "60.00"):
        shop.ok("POST", f"{payment}/captures", {"amount": amount})
    forms = forms_of(browser, shop, payment)
    voids = [("void", amount) for amount in ("10.00", "30.00", "60.00")]
    assert list(forms) == [("capture", "10.00"), ("refund", "90.00"), *voids]
    browser.go("POST", *forms["void", "30.00"])
    assert [shop.get(payment)[name] for name in ("captured", "capturable")] == ["60.00", "10.00"]


def test_a_page_that_is_out_of_date_moves_no_more_than_it_showed(shop):
    payment, browser = shop.paid("100.00", capture=False), Browser(shop)
    shop.ok("POST", f"{payment}/captures", {"amount": "30.00"})
    forms = forms_of(browser, shop, payment)
    shop.ok("POST", f"{payment}/captures")
    assert browser.go("POST", *forms["void", "70.00"]).status_code == 409
    browser.go("POST", *forms["refund", "30.00"])
    assert [shop.get(payment)[name] for name in ("captured", "refunded")] == ["100.00", "30.00"]


def test_nothing_is_offered_that_the_payment_forbids(shop):
    browser, settled, disputed = Browser(shop), shop.paid("500", currency="JPY"), shop.paid("40.00")
    shop.ok("POST", "/v1/batches/close")
    assert list(forms_of(browser, shop, settled)) == [("refund", "500")]
    shop.ok("POST", f"{disputed}/refunds", {"amount": "10.00"})
    dispute(shop, disputed, "chargeback", "40.00")
    assert forms_of(browser, shop, disputed) == {}


def test_a_mistyped_code_does_not_end_an_enrolment(system, shop):
    user = enrol(system.admin, "platform_admin", shop.get("/v1/merchant")["platform"])
    browser, totp = Browser(user), "/console/profile/totp"
    secret = re.search("data-secret>([^<]+)", browser.submit(f"{totp}/begin", {}).text)[1]
    came_from = {"Referer": f"{browser.url}{totp}/begin"}
    again = browser.submit(f"{totp}/confirm", {"code": "12345"}, headers=came_from).text
    assert 'role="alert"' in again
    assert f'action="{totp}/confirm"' in again
    browser.submit(f"{totp}/confirm", {"code": code(secret)})
    assert system.admin.get(user.path)["has_totp"]


def test_a_card_number_is_not_searched_for_or_shown_again(shop):
    browser = Browser(shop)
    for path in ("/console/payments", "/console/reports/transactions/csv"):
        answer = browser.go("GET", path, {"search": CARD})
        assert (answer.status_code, CARD in answer.text) == (422, False)
    browser.cookies.clear()
    assert CARD not in str(browser.go("GET", "/console/payments", {"search": CARD}).headers)


def test_checked_invoices_keep_their_merchant_and_their_currencies(system, shop):
    browser = Browser(system.admin)
    page = browser.go("GET", "/console/level3", {"account": shop.id}).text
    address = html.unescape(re.search('action="(/console/level3[^"/]*)" enctype', page)[1])
    assert shop.id in address  # a refusal goes back to it

    file = "invoice,description,quantity,unit price,currency\nA,Tape,1,9.00,USD\nB,Tape,1,900,JPY\n"
    results = browser.submit(address, {"account": shop.id}, files={"file": ("a.csv", file)}).text
    assert re.findall(r"(\w+) saved", results) == ["JPY", "USD"] * 2
