"""What only an echo packet has: numbers for currencies and brands, and `billingOverride`."""

import json
from functools import lru_cache
from typing import Any, get_args

from tercet_contracts.card_numbers import Brand
from tercet_contracts.fees import OPERATOR
from tercet_runtime.cells import Unreadable
from tercet_runtime.tables import heading_key

_CURRENCIES = {"1": "USD", "2": "EUR", "4": "GBP", "5": "AUD", "6": "CAD"}
_CURRENCIES |= {"11": "SGD", "23": "JPY", "32": "NZD"}
_FEE_FIELDS = {
    "id": "rule",
    "percentageamount": "percent",
    "fixedamount": "fixed",
    "billingamount": "base",
}


def currency(text: str) -> str:
    return _CURRENCIES.get(text, text)


@lru_cache(256)
def brand(text: str, is_echo: bool) -> str:
    """The native name of a card type, such as amex for "American Express", if it has one."""
    if (key := heading_key(text)) in get_args(Brand):
        return key

    from tercet_gateway.dialects.fourlevers.wire import CARD_TYPES  # slow to import

    for name, (number, native) in CARD_TYPES.items():
        if key == name.lower() or (is_echo and key == str(number)):
            return name if native == "unknown" else native
    return text


def listed(text: str) -> list[dict[str, Any]]:
    try:
        items = json.loads(text, parse_float=str, parse_int=str)
    except (ValueError, RecursionError):
        items = None
    if not isinstance(items, list) or not all(isinstance(item, dict) for item in items):
        raise Unreadable("is not a JSON list of fees.")
    return items


def fees(text: str, own: dict[str, str]) -> list[dict[str, Any]]:
    """`own` gives the merchant's id by its `account.subAccount`."""
    made = []
    for item in listed(text):
        given = {name.lower(): str(v) for name, v in item.items() if v not in (None, "")}
        fee: dict[str, Any] = {to: given[name] for name, to in _FEE_FIELDS.items() if name in given}
        fee["reversible"] = given.get("reverse", "").lower() == "true"
        for side, field in (("source", "payer"), ("target", "payee")):
            if f"{side}type" in given or f"{side}id" in given:
                fee[field] = _party(given.get(f"{side}type", ""), given.get(f"{side}id", ""), own)
        made.append(fee)
    return made


def _party(type: str, id: str, own: dict[str, str]) -> str:
    match type.lower():
        case "subaccountid" | "2" if id in own or not own:
            return own.get(id, "unchecked")  # a dry run does not know the merchant's numbers
        case "platformaccountid" | "3":
            return f"platform:{id}"
        case "serviceproviderid" | "4":
            return f"provider:{id}"
        case "operatorid" | "5":
            return OPERATOR
    raise Unreadable("names an account that only the echo API can look up. Give it in `fees`.")
