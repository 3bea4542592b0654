"""The time of day at which an account's payouts go, and its scheduled fees fall due."""

from datetime import UTC, date, datetime, time, timedelta
from zoneinfo import ZoneInfo

from tercet_runtime.directory import Directory
from tercet_settlement.announcing import Holder


def last_passed(holder: Holder, directory: Directory, now: datetime) -> date:
    today = holder.date_at(now)
    return today if _on(today, holder, directory) <= now else today - timedelta(days=1)


def next_after(holder: Holder, directory: Directory, now: datetime) -> datetime:
    return _on(last_passed(holder, directory, now) + timedelta(days=1), holder, directory)


def _on(day: date, holder: Holder, directory: Directory) -> datetime:
    chain = filter(None, (holder, *map(directory.find, holder.superiors)))
    cutoff = next((each.payouts.cutoff for each in chain if each.payouts.cutoff), time(0))
    return datetime.combine(day, cutoff, ZoneInfo(holder.time_zone)).astimezone(UTC)
