"""What all the reports' parameters share, and how a query string is read."""

import re
from abc import abstractmethod
from datetime import UTC, datetime, time
from typing import Annotated, Any, ClassVar, Generic, Self, get_origin

from pydantic import BeforeValidator, Field
from starlette.datastructures import QueryParams

from tercet_contracts import limits
from tercet_contracts.fields import PRINTABLE
from tercet_contracts.problems import refuse
from tercet_contracts.reporting.base import Report, Shown
from tercet_gateway.dialects import common
from tercet_gateway.dialects.fourlevers import wire
from tercet_gateway.dialects.fourlevers.reports.accounts import Accounts

Filters = dict[str, Any]

_OPERATOR = 1
_DAY_ALONE = re.compile(r"[0-9]{4}-[0-9]{2}-[0-9]{2}")


class NothingCanMatchError(Exception):
    """A filter asks for what Tercet has none of, such as gift cards."""


def _start(value: Any) -> datetime:
    try:
        if _DAY_ALONE.match(value):
            moment = datetime.fromisoformat(value)
            return moment.astimezone(UTC) if moment.tzinfo else moment.replace(tzinfo=UTC)
    except (ValueError, OverflowError):
        pass
    raise ValueError("Must be a date as yyyy-mm-dd, or yyyy-mm-ddThh:mm:ss")


def _end(value: Any) -> datetime:
    """A date alone includes its day."""
    moment = _start(value)
    return datetime.combine(moment, time.max, UTC) if _DAY_ALONE.fullmatch(value) else moment


def many() -> Any:
    return Field(default_factory=list, max_length=limits.FILTER_VALUES)


def one_of(*names: str) -> BeforeValidator:
    """For an enum that the document gives no numbers."""
    return wire.enum(**dict.fromkeys(names))


Text = Annotated[str, Field(max_length=255, pattern=PRINTABLE)]
Count = Annotated[wire.Whole, Field(ge=0)]
Number = Annotated[wire.Whole, Field(ge=1, lt=10**9)]
SubAccount = Annotated[str, Field(pattern=r"^([0-9]{1,9}\.)?[0-9]{1,9}$")]
Processor = Annotated[Text, BeforeValidator(str.lower)]
Period = Annotated[str, one_of("Daily", "Monthly")]
PERIODS = {"Daily": "day", "Monthly": "month"}


class Parameters(wire.Packet, Generic[Shown]):
    """One report: the parameters that it takes, what they ask for, and how it writes a row."""

    path: ClassVar[str]
    element: ClassVar[str]  # the name of a row in XML
    report: ClassVar[Report[Any, Any]]
    headings: ClassVar[str]  # the fields of a row, with spaces between

    dateFrom: Annotated[datetime, BeforeValidator(_start)]
    dateTo: Annotated[datetime, BeforeValidator(_end)]
    serviceProviders: list[Number] = many()
    operators: list[Number] = many()
    accounts: list[Number] = many()
    subAccounts: list[SubAccount] = many()
    skip: Annotated[Count, Field(le=limits.REPORT_OFFSET)] = 0
    take: Count | None = None

    @classmethod
    def read(cls, query: QueryParams) -> Self:
        """An array may be repeated, have commas, or have an index as in `Accounts[0]`."""
        names = wire.spellings(cls)
        given: dict[str, Any] = {}
        for spelt, value in query.multi_items():
            spelt = re.sub(r"\[[0-9]*\]$", "", spelt)
            name = names.get(wire.folded(spelt), spelt)
            field = cls.model_fields.get(name)
            if field and get_origin(field.annotation) is list:
                given.setdefault(name, []).extend(filter(None, map(str.strip, value.split(","))))
            elif value and given.setdefault(name, value) != value:
                raise refuse("invalid_request", "It is given twice, with two values.", name[:50])

        parameters = common.validated(cls, given)
        if parameters.dateTo < parameters.dateFrom:
            raise refuse("invalid_request", "It must not be before DateFrom.", "dateTo")
        return parameters

    async def scope(self, accounts: Accounts) -> Filters:
        """Which accounts, on which days."""
        await accounts.check(self.serviceProviders, self.accounts)
        named = await accounts.named(self.subAccounts, self.accounts, "subAccounts")
        if self.operators and _OPERATOR not in self.operators:
            raise NothingCanMatchError
        return {
            "since": self.dateFrom.date(),
            "until": self.dateTo.date(),
            "provider": self.serviceProviders,
            "platform": self.accounts,
            "account": named,
        }

    @property
    def times(self) -> Filters:
        return {"from_time": self.dateFrom, "to_time": self.dateTo}

    @abstractmethod
    async def filters(self, accounts: Accounts) -> Filters:
        """The native query's, beside `scope`."""

    @property
    def is_sifted(self) -> bool:
        """Whether `keeps` may drop a row, so that the native query cannot do the skipping."""
        return False

    def keeps(self, row: Shown) -> bool:
        """For a distinction that only this format makes."""
        return True

    @abstractmethod
    def cells(self, row: Shown, accounts: Accounts) -> tuple[object, ...]:
        """In the order of `headings`. None is written as an empty string."""


class MoneyParameters(Parameters[Shown]):
    currencies: list[wire.Currency] = many()

    async def scope(self, accounts: Accounts) -> Filters:
        return await super().scope(accounts) | {"currency": self.currencies}
