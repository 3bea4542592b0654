"""The request examples in /docs. A test sends each of them to a sandbox."""

from typing import Any

from fastapi import Body

# Put a token and a terminal of your own in place of these two.
TOKEN, TERMINAL = "CUSTOMER-17", "TESTUS01"
USER = "bookkeeping"
CARD = {"number": "4484070000000000", "exp_month": 12, "exp_year": 2030, "cvv": "123"}
BANK_ACCOUNT = {"routing_number": "021000021", "number": "5501234567", "name": "Harbour Tools"}
INVOICE = {
    "po_number": "PO-5512",
    "order_date": "2026-11-30",
    "tax": "7.20",
    "freight": "9.50",
    "ship_from": {"postal_code": "85004"},
    "ship_to": {"postal_code": "80202", "country": "US"},
    "lines": [
        {
            "sku": "TAPE-48-CLR",
            "description": "Packing tape, clear, 48 mm",
            "commodity_code": "31201517",
            "quantity": "6",
            "unit": "BX",
            "unit_price": "15.00",
            "tax": "7.20",
        }
    ],
}
VERIFICATION = {"card": CARD, "billing": {"postal_code": "60601"}, "must_match": ["address"]}
SALE = {"amount": "106.70", "currency": "USD", "card": CARD, "invoice": INVOICE}
DEBIT = {
    "amount": "480.00",
    "currency": "USD",
    "bank_account": BANK_ACCOUNT,
    "bank": {"description": "Packing supplies", "customer": "1042"},
}
ANSWERS = {
    "business": {
        "name": "Harbour Tools",
        "legal_name": "Harbour Tools LLC",
        "tax_id": "00-1234567",
        "business_address": {
            "street": "9 Dock Road",
            "city": "Tempe",
            "state_code": "AZ",
            "zip": "85284",
            "country": "US",
        },
        "agreement": True,
    },
    "banking": {
        "bank_account": {
            "account_number": "5501234567",
            "routing_number": "021000021",
            "account_holder_name": "Harbour Tools LLC",
            "bank_name": "Example Bank",
        }
    },
    "owners": [{"first_name": "Sample", "last_name": "Owner"}],
}


def body(**examples: Any) -> Any:
    named = {name.replace("_", " "): {"value": value} for name, value in examples.items()}
    return Body(openapi_examples=named)  # type: ignore[arg-type]


def file(by_media_type: dict[str, Any]) -> dict[str, Any]:
    """For a route that reads its body itself."""
    content = {kind: {"examples": {"example": {"value": v}}} for kind, v in by_media_type.items()}
    return {"requestBody": {"required": True, "content": content}}
