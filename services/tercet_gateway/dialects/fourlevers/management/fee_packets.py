"""The billing part of a packet. A platform's fees have fewer fields than a sub-account's."""

import re
from abc import abstractmethod
from datetime import date, datetime
from decimal import Decimal
from typing import Annotated, Any, ClassVar

from pydantic import AfterValidator, BeforeValidator, Field

from tercet_contracts import limits
from tercet_contracts.fields import PRINTABLE
from tercet_gateway.dialects.common import as_text
from tercet_gateway.dialects.fourlevers import packets
from tercet_gateway.dialects.fourlevers.wire import Currency, Packet, Whole, enum

_SCIENTIFIC = re.compile(r"[0-9]{1,20}(\.[0-9]{1,20})?[eE][+-]?[0-9]{1,2}")


def day_of(stamp: str) -> date:
    return datetime.fromisoformat(stamp).date()


def _stamp(text: str) -> str:
    try:
        day_of(text)
    except ValueError:
        raise ValueError("Must be a date as yyyy-mm-ddThh:mm:ss") from None
    return text


def _without_exponent(value: Any) -> Any:
    """Many JSON writers spell 0.00005 as 5e-05."""
    is_scientific = isinstance(value, str) and _SCIENTIFIC.fullmatch(value)
    return f"{Decimal(value):f}" if is_scientific else value


def _as_list(value: Any) -> Any:
    return value if isinstance(value, list) else [value]


def label(most: int) -> Any:
    return Field(max_length=most, pattern=PRINTABLE)


def items(most: int = limits.RULES_PER_KIND) -> Any:
    return Field(default_factory=list, max_length=most)


ONE_OR_MANY = BeforeValidator(_as_list)
Label = Annotated[str, BeforeValidator(as_text)]
Stamp = Annotated[str, Field(pattern="^[0-9]{4}-[ -~]{5,35}$"), AfterValidator(_stamp)]
Id = Annotated[Whole, Field(ge=0)]
Number = Annotated[Whole, Field(ge=0, lt=10**9)]
Month = Annotated[Whole, Field(ge=0, le=12)]
Amount = Annotated[packets.Amount, BeforeValidator(_without_exponent)]
Rate = Annotated[packets.Rate, BeforeValidator(_without_exponent)]
Percent = Annotated[Rate, Field(le=100)]

Source = Annotated[
    str, enum(SubAccount=1, Platform=2, ServiceProvider=3, Agent=4, Operator=5, Self=6)
]
Target = Annotated[
    str,
    enum(
        Platform=0,
        ServiceProvider=1,
        Operator=2,
        ReserveBalance=3,
        SubAccount=4,
        Outgoing=5,
        Agent=6,
        Self=7,
    ),
]
Reversals = Annotated[
    list[Annotated[str, enum(Void=3, Refund=8, PartialRefund=9, Cancel=12, Reversal=17)]],
    ONE_OR_MANY,
]


class Listed(Packet):
    """A fee or a payout."""

    name: Label = label(50)

    @property
    @abstractmethod
    def number(self) -> int:
        """Its id, wherever it has that, or 0."""


class Recurrence(Packet):
    also_spelt: ClassVar = {"occurencesQuantity": "occurrencesQuantity"}

    id: Id = 0
    interval: Annotated[str, enum(Daily=1, Weekly=2, Monthly=3, Yearly=4)]
    intervalCount: Annotated[Whole, Field(ge=1, le=999)] = 1
    dayNumber: Annotated[Whole, Field(ge=0, le=366)] = 0
    monthNumber: Month = 0
    expiration: Annotated[str, enum(UntilDate=1, LimitedCount=2, NeverExpire=3)] = "NeverExpire"
    endDate: Stamp | None = None
    occurrencesQuantity: Annotated[Whole, Field(ge=0, le=99_999)] = 0


class Override(Packet):
    source: Source
    target: Target
    sourceSubAccountId: Number = 0
    targetSubAccountId: Number = 0
    sourceAgentId: Number = 0
    targetAgentId: Number = 0


class Split(Override):
    priorityLevel: Annotated[Whole, Field(ge=1, le=10)]
    percentage: Percent


class BuyRate(Override):
    amount: Rate = Decimal(0)
    percentage: Percent = Decimal(0)
    buyrateGapPayer: Source | None = None
    buyrateGapPayerAgentId: Number = 0
    buyrateGapPayerSubAccountId: Number = 0


class Season(Packet):
    dateFrom: Stamp | None = None
    dateTo: Stamp | None = None
    offSeasonMonth: list[Month] = items(12)


class Range(Packet):
    amount: Amount = Decimal(0)
    percentage: Percent = Decimal(0)
    minCount: Annotated[Whole, Field(ge=1)]
    maxCount: Annotated[Whole, Field(ge=1)]


class CounterReset(Packet):
    timeInterval: Annotated[str, enum(Weekly=2, Monthly=3, Yearly=4, Infinite=5)] = "Monthly"
    numberOfIntervals: Annotated[Whole, Field(ge=0, le=999)]


class ScheduledFee(Recurrence, Listed):
    amount: Annotated[Amount, Field(gt=0)]

    @property
    def number(self) -> int:
        return self.id


class SlidingFee(Listed):
    id: Id = 0
    ranges: list[Range] = Field(min_length=1, max_length=limits.RULES_PER_KIND)
    reversalEnabled: Reversals = items()

    @property
    def number(self) -> int:
        return self.id


class TransactionFee(Listed):
    typeId: Id = 0
    name: Label = label(255)
    amount: Amount = Decimal(0)
    percentage: Percent = Decimal(0)
    reversalEnabled: Reversals = items()
    includeOwnTransactions: bool | None = None

    @property
    def number(self) -> int:
        return self.typeId


class Directed(Packet):
    override: Override | None = None
    feeSeason: Season | None = None


class Shared(Directed):
    feePriorityLevel: Annotated[Whole, Field(ge=0, le=10)] = 0
    buyrate: BuyRate | None = None
    split: Annotated[list[Split], ONE_OR_MANY] = items(limits.SPLITS_PER_FEE)


class PlatformScheduledFee(ScheduledFee):
    currency: Currency


class SubAccountScheduledFee(ScheduledFee, Directed):
    pass


class SubAccountSlidingFee(SlidingFee, Shared):
    pass


class SubAccountTransactionFee(TransactionFee, Shared):
    pass


class PlatformBilling(Packet):
    scheduledFees: list[PlatformScheduledFee] = items()
    slidingScaleFees: list[SlidingFee] = items()
    transactionFees: list[TransactionFee] = items()
    slidingScaleCounterReset: CounterReset | None = None


class Interchange(Packet):
    interchangeFeesRegions: list[Number] = items()
    interchangeFeesReversalEnabled: Reversals = items()
    interchangeFeesOverride: Override | None = None
    interchangeFeeSeason: Season | None = None


class SubAccountBilling(Interchange):
    scheduledFees: list[SubAccountScheduledFee] = items()
    slidingScaleFees: list[SubAccountSlidingFee] = items()
    transactionFees: list[SubAccountTransactionFee] = items()
    slidingScaleCounterReset: CounterReset | None = None
