"""The packets of platform accounts and sub-accounts. A field that is excluded from dumps holds a
secret, and so can reach neither an answer nor an account's memory."""

from decimal import Decimal
from typing import Annotated, Any, ClassVar

from pydantic import BeforeValidator, Field

from tercet_contracts.fields import Email
from tercet_gateway.dialects.fourlevers.management.fee_packets import (
    ONE_OR_MANY,
    Amount,
    Id,
    Label,
    Listed,
    Number,
    Percent,
    PlatformBilling,
    Recurrence,
    SubAccountBilling,
    items,
    label,
)
from tercet_gateway.dialects.fourlevers.packets import Text, text
from tercet_gateway.dialects.fourlevers.wire import CardType, Currency, Packet, Whole, enum

Hour = Annotated[Whole, Field(ge=0, le=23)]
Days = Annotated[Whole, Field(ge=0, le=3650)]
ShortEmail = Annotated[Email, Field(max_length=50)]


def _like(pattern: str, most: int = 255) -> Any:
    return Field(default=None, pattern=f"^{pattern}$", max_length=most)


class Processor(Packet):
    id: Id = 0
    processor: Text = text(50)
    parameters: Any = Field(default=None, repr=False, exclude=True)


class BillingAddress(Packet):
    country: Text = _like("[A-Za-z ]*")
    streetAddress: Text = _like("[A-Za-z0-9.,+ /'\u2018-]*")
    city: Text = _like("[A-Za-z0-9, -]*")
    province: Text = _like("[A-Za-z]*")
    zipCode: Text = _like("[A-Za-z0-9, -]*")


class Ach(Packet):
    also_spelt: ClassVar = {"useBillingAddress": "useBillingAdress"}

    accountNumber: Label = Field(
        pattern=r"^([A-Za-z0-9]{3,17}|\*+[A-Za-z0-9]{1,4})$", repr=False, exclude=True
    )
    routingNumber: Label = Field(pattern="^([A-Za-z0-9]{3,20}|[0-9]{5}-[0-9]{3})$")
    nameOnAccount: Text = text(120)
    accountType: Annotated[str, enum(**{"None": 0}, Savings=1, Checking=2)] = "Checking"
    entityType: Annotated[str, enum(Personal=0, Business=1)] = "Business"
    useBillingAdress: bool = False
    billingAddress: BillingAddress | None = None


class AchInCurrency(Ach):
    currency: Currency


class CreditCard(Packet):
    creditCardNumber: Label = Field(pattern=r"^[2-6*][0-9*]{11,18}$", repr=False, exclude=True)
    creditCardNameOnCard: Text = text(50)
    creditCardExpirationDate: Label = Field(pattern="^(0[1-9]|1[0-2])[0-9]{2}$")
    creditCardCVV: Text = Field(default=None, pattern="^[0-9]{3,4}$", repr=False, exclude=True)


class Calculation(Packet):
    payoutType: (
        Annotated[str, enum(Fixed=1, Percentage=2, PastDate=3, PastInterval=4, OneTime=None)] | None
    ) = None
    fixedAmount: Amount = Decimal(0)
    percentageAmount: Percent = Decimal(0)
    intervalCount: Days = 0
    intervalGap: Days = 0


class Scheduler(Recurrence):
    isSchedulerDisabled: bool = False


class Payout(Listed):
    name: Label = label(250)
    calculation: Calculation
    scheduler: Scheduler
    twoStepApproval: bool = False

    @property
    def number(self) -> int:
        return self.scheduler.id


class PlatformPayout(Payout):
    also_spelt: ClassVar = {"payoutMethodAch": "payoutMethodsAch"}

    payoutMethodsAch: Annotated[list[AchInCurrency], ONE_OR_MANY] = items()


class CardOnFile(Packet):
    """The examples put these beside the list of payouts, and the table puts them in a payout."""

    removed_by_null: ClassVar = ("payoutMethodCreditCard",)

    payoutMethodCreditCard: CreditCard | None = None
    cardOnFileProcessorConfiguration: Processor | None = None


class SubAccountPayout(Payout, CardOnFile):
    payoutMethodAch: Ach | None = None


class PayoutFlags(Packet):
    manualPayout: bool | None = None
    negativePayout: bool | None = None
    skipBalanceCheck: bool | None = None


class SubAccountPayouts(PayoutFlags, CardOnFile):
    payouts: list[SubAccountPayout] = items()
    processor: Processor | None = None


class Method(Packet):
    processors: Processor | None = None


class CreditCards(Method):
    autoCapture: bool | None = None
    giftCardsEnabled: bool | None = None
    creditCardTypes: Annotated[list[CardType], Field(min_length=1, max_length=20)] | None = None
    threeDSecure: bool | None = None
    tokenization: (
        Annotated[
            list[Annotated[str, enum(External=1, Internal=2)]], Field(max_length=2), ONE_OR_MANY
        ]
        | None
    ) = None


class RecurringBilling(Packet):
    autoRenewalEnabled: bool | None = None
    recurringEngineEnabled: bool | None = None
    subscriptionsEnabled: bool | None = None


class Processing(Packet):
    also_spelt: ClassVar = {"creditCard": "creditCards"}
    removed_by_null: ClassVar = ("ach", "creditCards")

    ach: Method | None = None
    creditCards: CreditCards | None = None
    currency: Currency | None = None
    fraudPreventionEnabled: bool | None = None
    recurringBilling: RecurringBilling = Field(default_factory=RecurringBilling)
    transactionMode: Annotated[str, enum(Processing=0, Import=1, Echo=2)] | None = None


class Statement(Packet):
    merchantNumber: Text = _like(r"[+ ]*([0-9][0-9 -]+)?(\([0-9 -]+\))?[0-9 -]+[0-9]", 50)
    merchantName: Text = text()
    merchantDBA: Text = text()
    autoDeliveryContactEmail: ShortEmail | None = None


class Account(Packet):
    serviceProviderId: Number | None = None
    accountName: Text = text(250)
    sumUpCutOffHour: Hour | None = None
    payoutCutOffHour: Hour | None = None


class Platform(Account, PayoutFlags):
    id: Number | None = None
    contactEmail: ShortEmail | None = None
    payouts: list[PlatformPayout] = items()
    payoutConfiguration: Processor | None = None
    billing: PlatformBilling | None = None


_Ignored = Annotated[None, BeforeValidator(lambda _: None)]


class SubAccount(Account):
    accountId: Number | None = None
    subAccountId: Number | None = None
    subAccountName: Text = text(50)
    merchantId: Text = text()
    externalId: Text = text()
    mcc: Text = _like("[0-9]{4}")
    applicationId: Id = 0
    billing: SubAccountBilling | None = None
    payouts: SubAccountPayouts | None = None
    processing: Processing | None = None
    merchantStatement: Statement | None = None
    isTemplate: bool | None = None
    # They come back with a packet that was read.
    signUpDate: _Ignored = None
    approvalDate: _Ignored = None
    boardingDate: _Ignored = None
    modificationDate: _Ignored = None
