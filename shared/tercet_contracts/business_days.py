"""A merchant's business day ends at its cut-off, in its own time zone."""

from datetime import UTC, date, datetime, time, timedelta
from functools import lru_cache
from zoneinfo import ZoneInfo

from tercet_contracts.merchants import AccountSettings

_DAY = timedelta(days=1)


def end_of(day: date, merchant: AccountSettings) -> datetime:
    """The moment at which a business day ends.

    A cut-off before noon falls on the next morning, so that a day keeps the date of most of its
    hours. When the clocks go back it is the first of the two; when they skip it, an hour later.
    """
    return _end_of(day, merchant.cutoff, merchant.time_zone)


@lru_cache(maxsize=4096)
def _end_of(day: date, cutoff: time, time_zone: str) -> datetime:
    closing_day = day + _DAY if cutoff < time(12) else day
    return datetime.combine(closing_day, cutoff, ZoneInfo(time_zone)).astimezone(UTC)


def start_of(day: date, merchant: AccountSettings) -> datetime:
    return end_of(day - _DAY, merchant)


def business_date(moment: datetime, merchant: AccountSettings) -> date:
    day = moment.astimezone(ZoneInfo(merchant.time_zone)).date() - _DAY
    while end_of(day, merchant) <= moment:
        day += _DAY
    return day
