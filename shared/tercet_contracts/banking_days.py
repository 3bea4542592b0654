"""The days on which each country's banks clear payments."""

from datetime import date, timedelta
from functools import lru_cache

import holidays

from tercet_contracts.banks import BankNetwork

_DAY = timedelta(days=1)
_SATURDAY, _SUNDAY = 5, 6
# Federal offices also close by executive order, as on some Christmas Eves. The Reserve does not.
_FEDERAL_RESERVE = (
    *("New Year's Day", "Martin Luther King", "Washington's Birthday", "Memorial Day"),
    *("Juneteenth", "Independence Day", "Labor Day", "Columbus Day", "Veterans Day"),
    *("Thanksgiving", "Christmas Day"),
)


def is_banking_day(day: date, network: BankNetwork) -> bool:
    return day.weekday() < _SATURDAY and day not in _holidays(network, day.year)


def on_or_after(day: date, network: BankNetwork) -> date:
    return day if is_banking_day(day, network) else after(day, network)


def after(day: date, network: BankNetwork, days: int = 1) -> date:
    for _ in range(days):
        day = _nearest(day, _DAY, network)
    return day


def before(day: date, network: BankNetwork) -> date:
    return _nearest(day, -_DAY, network)


def _nearest(day: date, step: timedelta, network: BankNetwork) -> date:
    while not is_banking_day(day := day + step, network):
        continue
    return day


@lru_cache(maxsize=32)
def _holidays(network: BankNetwork, year: int) -> frozenset[date]:
    if network == "eft":
        return frozenset(holidays.country_holidays("CA", years=year, categories=("government",)))

    # The Reserve keeps a Sunday's holiday on the Monday, and a Saturday's not at all.
    federal = holidays.country_holidays(
        "US", years=year, observed=False, categories=("government",), language="en_US"
    )
    kept = (day for day, name in federal.items() if any(each in name for each in _FEDERAL_RESERVE))
    return frozenset(day + _DAY if day.weekday() == _SUNDAY else day for day in kept)
