"""Accounts and users as records on the compacted accounts topic."""

from typing import Any

from tercet_contracts import identifiers, topics
from tercet_contracts.events import EventType
from tercet_contracts.internal.accounts import Account, OrganizationAccount, UserAccount
from tercet_contracts.merchants import Merchant
from tercet_contracts.organizations import Organization
from tercet_contracts.users import User
from tercet_runtime.messages import Message, message

Announced = Account | OrganizationAccount | UserAccount

# Each keeps in its column `account` what was last announced.
TABLES: dict[str, type[Announced]] = {
    "organizations": OrganizationAccount,
    "merchants": Account,
    "users": UserAccount,
}


def announcement(account: Announced) -> Message:
    event_type, subject = _about(account)
    return message(
        topics.ACCOUNTS,
        event_type,
        account,
        service="accounts",
        id="evt_" + identifiers.derive(subject.id, str(subject.version)),
        key=subject.id,
        traceparent=None,
    )


def _about(account: Announced) -> tuple[EventType[Any], Merchant | Organization | User]:
    if isinstance(account, Account):
        return topics.ACCOUNT, account.merchant
    if isinstance(account, OrganizationAccount):
        return topics.ORGANIZATION, account.organization
    return topics.USER, account.user
