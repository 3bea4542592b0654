"""What a caller may do, and to which accounts.

Accounts form a tree, and each has a path in it. A scope is a set of paths, and holds all that
lies at or under one of them:

    /                      the operator
    /1/                    a provider
    /1/agents/7/           one of its agents
    /1/platforms/          all of its platforms
    /1/platforms/101/      one of them
    /1/platforms/101/2/    a merchant
"""

from collections.abc import Iterable
from dataclasses import dataclass
from enum import IntEnum
from typing import Literal, Self

from tercet_contracts.fees import OPERATOR
from tercet_contracts.merchants import Merchant
from tercet_contracts.organizations import Organization
from tercet_contracts.users import Role, User, UserSettings

Kind = Literal["provider", "platform", "agent", "merchant"]


class Right(IntEnum):
    """Each includes those before it."""

    READ = 1
    TRANSACT = 2
    MANAGE = 3


class Rank(IntEnum):
    MERCHANT = 0
    PLATFORM = 1
    PROVIDER = 2
    OPERATOR = 3


ROLES: dict[Role, tuple[Rank, Right]] = {
    "operator_manager": (Rank.OPERATOR, Right.MANAGE),
    "api_operator_manager": (Rank.OPERATOR, Right.MANAGE),
    "provider_admin": (Rank.PROVIDER, Right.MANAGE),
    "api_provider_management": (Rank.PROVIDER, Right.MANAGE),
    "platform_admin": (Rank.PLATFORM, Right.MANAGE),
    "api_platform_management": (Rank.PLATFORM, Right.MANAGE),
    "api_processing_reports": (Rank.PLATFORM, Right.TRANSACT),
    "platform_user": (Rank.PLATFORM, Right.READ),
}


@dataclass(frozen=True)
class Place:
    """Where an account is in the tree. One that is yet to be made has the number 0."""

    kind: Kind
    provider: int
    number: int = 0  # of the agent, or of the platform, which may be a merchant's
    sub_account: int = 0

    @classmethod
    def of(cls, account: Merchant | Organization) -> Self:
        if isinstance(account, Merchant):
            return cls("merchant", account.provider, account.platform, account.sub_account)
        return cls(account.kind, account.provider, account.number * (account.kind != "provider"))

    @staticmethod
    def only_platform(paths: Iterable[str]) -> int | None:
        """The number of the platform that holds all of these, if one does."""
        match list({tuple(path.split("/")[2:4]) for path in paths}):
            case [("platforms", number)] if number:
                return int(number)
        return None

    @property
    def path(self) -> str:
        match self.kind:
            case "provider":
                return f"/{self.provider}/"
            case "merchant":
                return f"/{self.provider}/platforms/{self.number}/{self.sub_account}/"
            case _:
                return f"/{self.provider}/{self.kind}s/{self.number}/"

    @property
    def platform(self) -> "Place":
        return Place("platform", self.provider, self.number)


@dataclass(frozen=True)
class Principal:
    name: str  # `operator:`, a merchant's id, or a user's
    rank: Rank
    right: Right
    scope: tuple[str, ...]
    proxies: tuple[str, ...] = ()  # others who have known its password or secret

    @classmethod
    def of_merchant(cls, merchant: Merchant, proxies: tuple[str, ...] = ()) -> Self:
        return cls(merchant.id, Rank.MERCHANT, Right.TRANSACT, (Place.of(merchant).path,), proxies)

    @classmethod
    def of_user(cls, user: User, proxies: tuple[str, ...] = ()) -> Self:
        return cls(user.id, *ROLES[user.role], scope_of(user), proxies)

    @property
    def is_operator(self) -> bool:
        return self.rank == Rank.OPERATOR

    @property
    def only_merchant(self) -> tuple[int, int] | None:
        """The platform and sub-account numbers, if its scope is one merchant and no more."""
        match [path.strip("/").split("/") for path in self.scope]:
            case [[_, _, platform, sub_account]]:
                return int(platform), int(sub_account)
        return None

    @property
    def is_underwriter(self) -> bool:
        """A platform has an interest in its own applicants, and so does not judge them."""
        return self.right == Right.MANAGE and self.rank >= Rank.PROVIDER

    def sees(self, place: Place) -> bool:
        return place.path.startswith(self.scope)

    def manages(self, place: Place) -> bool:
        return self.right == Right.MANAGE and self.sees(place)

    def is_above(self, place: Place) -> bool:
        """Whether it may set the terms on which that account works."""
        if place.kind == "merchant":
            return self.manages(place.platform)
        needed = Rank.OPERATOR if place.kind == "provider" else Rank.PROVIDER
        return self.rank >= needed and self.manages(place)

    def may_charge(self, account: Merchant | Organization) -> bool:
        """Whether it may make the account pay a fee, which must be no way round two steps."""
        place = Place.of(account)
        return self.is_above(place) if account.payouts.needs_second_user else self.manages(place)

    def oversees(self, user: UserSettings) -> bool:
        """Whether it is a manager who can do all that the user can."""
        is_within = all(path.startswith(self.scope) for path in scope_of(user))
        return self.right == Right.MANAGE and self.rank >= ROLES[user.role][0] and is_within


THE_OPERATOR = Principal(OPERATOR, Rank.OPERATOR, Right.MANAGE, ("/",))


def scope_of(user: UserSettings) -> tuple[str, ...]:
    rank, _ = ROLES[user.role]
    if rank == Rank.OPERATOR:
        return ("/",)
    platforms = f"/{user.provider}/platforms/"
    if user.all_accounts:
        return (f"/{user.provider}/" if rank == Rank.PROVIDER else platforms,)
    return tuple(
        f"{platforms}{grant.platform}/{end}"
        for grant in user.accounts
        for end in [f"{number}/" for number in grant.sub_accounts] or [""]
    )
