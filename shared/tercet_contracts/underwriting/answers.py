"""All that an application can say. Each field of a section is asked, and reviewed, as a whole.

Every field may be absent here: its template says which are required. `questions` reads the tags.
"""

import re
from datetime import UTC, date, datetime, timedelta
from decimal import Decimal
from typing import Annotated, Literal

from pydantic import AfterValidator, Field

from tercet_contracts import limits
from tercet_contracts.banks import AccountType, Holder
from tercet_contracts.fields import PRINTABLE, Input, Name, Percentage

SECRET = "secret"  # it is shown masked
PROSE = "prose"
SOMETIMES = "sometimes"  # a part that a required field can do without
OURS = "ours"  # Tercet sets it, and nobody is asked for it


def _like(pattern: str, message: str) -> AfterValidator:
    def check(text: str) -> str:
        if not re.fullmatch(pattern, text, re.ASCII):
            raise ValueError(message)
        return text

    return AfterValidator(check)


def _past(day: date) -> date:
    if day > datetime.now(UTC).date() + timedelta(days=1):  # it is tomorrow somewhere
        raise ValueError("Must not be in the future")
    return day


def _to_two_places(percent: Decimal) -> Decimal:
    if percent != round(percent, 2):
        raise ValueError("Must have at most two decimals")
    return percent


_Line = Annotated[str, Field(min_length=1, pattern=PRINTABLE)]
Secret = Annotated[Name, SECRET]
Prose = Annotated[
    str,
    Field(min_length=1, max_length=4000),
    _like(r"[^\x00-\x08\x0b\x0c\x0e-\x1f\x7f]*", "Must not hold control characters"),
    PROSE,
]
Day = Annotated[date, AfterValidator(_past)]
Share = Annotated[Percentage, AfterValidator(_to_two_places)]
Url = Annotated[
    Name,
    _like(
        r"(?i:https?://[\w@:%.+~#=-]{2,}\.[a-z]{2,63}\b[\w@:%+.~#?&/=-]*)",
        "Must be a web address that starts with http:// or https://",
    ),
]
Email = Annotated[
    _Line,
    Field(max_length=100),
    _like(
        r"[A-Za-z0-9][\w.!#$%&'*+/=?^`{|}~-]*@([A-Za-z0-9-]+\.)+[A-Za-z0-9-]{2,}",
        "Must be an email address",
    ),
]
Phone = Annotated[
    _Line,
    Field(max_length=50),
    _like(r"[+ ]*(\d[\d -]*)?(\([\d -]+\))?[\d -]+\d", "Must be a phone number"),
]
Giin = Annotated[
    _Line,
    Field(max_length=19),
    _like(r"[0-9A-Z]+\.[0-9A-Z]+\.[A-Z]+\.[0-9]+", "Must be a GIIN, as A1B2C3.00000.LE.840"),
]
# Such as a UUID. It tells which contact or owner is meant when an application is changed.
PersonId = Annotated[str, Field(pattern="^[A-Za-z0-9-]{1,64}$")]

OwnershipType = Literal[
    "individual",
    "partnership",
    "corporation",
    "llc",
    "medical",
    "legal",
    "association",
    "estate",
    "trust_company",
    "not_for_profit",
    "government_municipal_entity",
    "government_federal_entity",
    "government_provincial_entity",
]
Industry = Literal[
    "information_technology",
    "telecommunication",
    "manufacturing",
    "banking_services",
    "consulting",
    "finance",
    "government",
    "delivery",
    "entertainment",
    "non_profit",
    "other",
]
Network = Literal["facebook", "twitter", "instagram", "linkedin", "dribbble", "youtube", "google"]
PciLevel = Literal["dss_level_one", "dss_level_two", "dss_level_three", "dss_level_four"]


class Document(Input):
    """A PDF, PNG or JPEG file. With no `content`, it stands for the one that is stored."""

    file_name: Name
    content: str | None = Field(default=None, repr=False, description="Base64. Never read back.")
    id: Name | None = Field(default=None, description="Tercet's, for its download.")
    size: int | None = Field(default=None, description="Tercet's, in bytes.")


class Address(Input):
    street: Annotated[_Line, Field(max_length=38)] | None = None
    apartment: Annotated[_Line, Field(max_length=38), SOMETIMES] | None = None
    city: Annotated[_Line, Field(max_length=15)] | None = None
    country: Name | None = None
    state_code: Annotated[_Line, Field(max_length=3), SOMETIMES] | None = None
    zip: Annotated[_Line, Field(max_length=15)] | None = None


class SocialAccount(Input):
    social_network: Network
    account_name: Name


class BankAccount(Input):
    account_number: Annotated[
        Name, _like(r"[0-9]{3,17}|\*+[0-9]{1,4}", "Must be 3 to 17 digits"), SECRET
    ] = Field(repr=False)
    routing_number: Annotated[Name, _like("[0-9]{9}", "Must be nine digits")]
    account_type: Annotated[AccountType, SOMETIMES] | None = None
    account_holder_name: Annotated[_Line, Field(max_length=120)] | None = None
    entity_type: Annotated[Holder, SOMETIMES] | None = None
    bank_name: Name | None = None
    token: Annotated[Name, OURS] | None = Field(default=None, description="The vault's.")


class Gst(Input):
    gst_exempt: bool | None = None
    gst_number: Annotated[Secret, SOMETIMES] | None = Field(default=None, repr=False)


class SaleChannel(Input):
    channel_type: Name
    percentage_of_sales: int = Field(ge=0, le=100)


class DeliveryTimes(Input):
    one_to_seven_days: Share | None = None
    eight_to_fourteen_days: Share | None = None
    fifteen_to_thirty_days: Share | None = None
    more_than_thirty_days: Share | None = None


class Shipping(Input):
    shipping_required: bool | None = None
    inventory: Annotated[bool, SOMETIMES] | None = None
    delivery_time_percentage: Annotated[DeliveryTimes, SOMETIMES] | None = None


class PciCompliance(Input):
    is_enabled: bool | None = None
    pci_level: Annotated[PciLevel, SOMETIMES] | None = None
    stores_sensitive_data: Annotated[bool, SOMETIMES] | None = None
    data_compromised: Annotated[bool, SOMETIMES] | None = None


class Volumes(Input):
    visa: Name | None = None
    mastercard: Name | None = None
    american_express: Name | None = None
    local_debit_card: Name | None = None
    discover: Name | None = None


class _CustomFields(Input):
    custom_field1: Name | None = None
    custom_field2: Name | None = None
    custom_field3: Name | None = None


class _CustomDocuments(Input):
    custom_document1: Document | None = None
    custom_document2: Document | None = None
    custom_document3: Document | None = None


class Business(_CustomFields, _CustomDocuments):
    name: Name | None = None
    legal_name: Name | None = None
    registration_number: Name | None = None
    ownership_type: OwnershipType | None = None
    tax_id: Secret | None = Field(default=None, repr=False)
    giin: Giin | None = None
    incorporation_date: Day | None = None
    business_address: Address | None = None
    corporate_address: Address | None = None
    company_website_url: Url | None = None
    dba_name: Name | None = None
    dba_website_url: Url | None = None
    dynamic_descriptor: Name | None = None
    description: Prose | None = None
    customer_service_phone: Phone | None = None
    customer_service_email: Email | None = None
    fax: Phone | None = None
    social_media_accounts: list[SocialAccount] | None = Field(None, max_length=limits.LISTED)
    registration_certificate: Document | None = None
    proof_of_address: Document | None = None
    agreement: bool | None = None


class Banking(_CustomDocuments):
    bank_account: BankAccount | None = None
    void_check: Document | None = None


class _Person(_CustomFields):
    id: Annotated[PersonId, OURS] | None = Field(default=None, description="Leave out a new one's.")
    first_name: Name | None = None
    last_name: Name | None = None
    email: Email | None = None
    mobile_phone: Phone | None = None
    home_phone: Phone | None = None
    address: Address | None = None


class Contact(_Person):
    contact_type: Literal["statements", "finances", "legal", "disputes"] | None = None
    legal_name: Name | None = None


class Owner(_Person, _CustomDocuments):
    id_number: Secret | None = Field(default=None, repr=False)
    giin: Giin | None = None
    date_of_birth: Day | None = None
    position: Name | None = None
    citizenship: Name | None = None
    ownership_date: Day | None = None
    ownership_percentage: Share | None = None
    drivers_licence_number: Secret | None = Field(default=None, repr=False)
    proof_of_id: Document | None = None
    proof_of_address: Document | None = None
    personal_guarantee: Document | None = None


class Profile(_CustomFields, _CustomDocuments):
    industry: Industry | None = None
    category: Literal["retail", "ecommerce", "pos"] | None = None
    privacy_policy_url: Url | None = None
    returns_policy_url: Url | None = None
    tc_policy_url: Url | None = None
    gst: Gst | None = None
    description_of_goods: Prose | None = None
    seasonal_business: bool | None = None
    sale_channels: list[SaleChannel] | None = Field(default=None, max_length=limits.LISTED)
    shipping: Shipping | None = None
    pci_compliance: PciCompliance | None = None
    pci_certificate: Document | None = None


class Financials(_CustomFields):
    volume_projection: Volumes | None = None
    avg_ticket_price_projection: Name | None = None
    previous_bankruptcy: bool | None = None


class History(_CustomFields):
    volume_history: Volumes | None = None
    avg_ticket_price_history: Name | None = None
    previous_bankruptcy: bool | None = None


class Answers(Input):
    business: Business | None = None
    banking: Banking | None = None
    contacts: list[Contact] | None = Field(default=None, max_length=limits.LISTED)
    owners: list[Owner] | None = Field(default=None, max_length=limits.LISTED)
    profile: Profile | None = None
    financials: Financials | None = None
    history: History | None = None
