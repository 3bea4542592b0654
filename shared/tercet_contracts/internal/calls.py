"""The catalogue of HTTP calls between services: card numbers, administration and queries."""

from dataclasses import dataclass
from datetime import date, datetime
from typing import Generic, Literal, TypeVar

from pydantic import BaseModel, Field

from tercet_contracts.authentications import (
    Authentication,
    AuthenticationTerms,
    Challenge,
    ChallengePage,
    ChallengeResponse,
)
from tercet_contracts.cards import (
    BareNumber,
    BinTableLoaded,
    Card,
    CardFacts,
    SecurityCode,
    StoredCard,
    VaultKeys,
)
from tercet_contracts.fields import Money, Name, Output, Page, Paging
from tercet_contracts.imports import Imported
from tercet_contracts.internal.commands import Answer, Caller
from tercet_contracts.invoices import (
    CatalogueItem,
    CatalogueLoaded,
    CheckedInvoice,
    CheckOptions,
    Invoice,
    Review,
)
from tercet_contracts.merchants import BoardedMerchant, Merchant
from tercet_contracts.payments import Payment
from tercet_contracts.problems import Problem
from tercet_contracts.quotes import Quote, QuoteTerms
from tercet_contracts.reports import DailySummary, DateRange, PaymentRow, PaymentSearch
from tercet_contracts.sandbox import Charge, Switches
from tercet_contracts.schedules import NewSchedule, Schedule, ScheduleChange, ScheduleQuery
from tercet_contracts.settlements import Balance
from tercet_contracts.terminals import BlockedCard
from tercet_contracts.tokens import Token, TokenChange, TokenToSave
from tercet_contracts.webhooks import (
    Delivery,
    DeliveryFilter,
    Endpoint,
    NewEndpoint,
    RegisteredEndpoint,
)

Request = TypeVar("Request", bound=BaseModel)
Response = TypeVar("Response", bound=BaseModel)
Body = TypeVar("Body")


@dataclass(frozen=True)
class Call(Generic[Request, Response]):
    service: str
    name: str
    request: type[Request]
    response: type[Response]
    # Only authorization and the vault hold the reveal keys.
    keys: Literal["service_keys", "reveal_keys"] = "service_keys"
    timeout_seconds: float = 10

    @property
    def path(self) -> str:
        return f"/calls/{self.name}"


class Nothing(Output):
    pass


class Many(Output, Generic[Body]):
    items: list[Body]


class For(Output, Generic[Body]):
    """A request on one merchant's behalf. The service answers from that merchant's data alone."""

    merchant: str
    body: Body


class TokenUse(Output):
    merchant: str
    token: str
    # Why a card is being revealed, and for which order's trace.
    operation: str | None = None
    traceparent: str | None = None
    # If given, the token is revealed only while it still stands for this card.
    fingerprint: str | None = None


class TokenUpdate(Output):
    token: str
    change: TokenChange


class TokenCode(Output):
    """A security code for a stored token's next payment."""

    token: str
    cvv: SecurityCode = Field(repr=False)


class TokenQuery(Paging):
    customer: Name | None = None
    reference: Name | None = None


class Upload(Output, ser_json_bytes="base64", val_json_bytes="base64"):
    content: bytes


class FileToCheck(Upload):
    options: CheckOptions


class PaymentKey(Output):
    id: str | None = None
    number: int | None = None
    # For a format whose ids are too short for ever: the newest number that leaves this remainder.
    modulus: int | None = None
    # Or by a name of one of its operations.
    processor_id: str | None = None
    reference: str | None = None


class PaymentRecord(Output):
    """A payment with what other gateways' formats need to know of it."""

    payment: Payment
    number: int  # for formats whose ids are digits
    submitted: Invoice | None
    level3_eligible: bool


class Choice(Output):
    """A capture, void or refund that the payment's state allows."""

    kind: Literal["capture", "void", "refund"]
    most: Money
    operation: str | None = None  # what a void must name


class PaymentChoices(Output):
    payment: Payment
    choices: list[Choice]


class PaymentQuery(Paging):
    reference: Name | None = None


class InvoiceQuery(Output):
    payment_id: str
    operation: str | None


class AnswerQuery(Output):
    command: str
    caller: Caller


class CardAtTerminal(Output):
    fingerprint: str
    terminal: str | None = None


class CardToBlock(Output):
    card: CardFacts
    terminal: str | None = None


class ScheduleToAdd(Output):
    key: str  # its id derives from this
    terms: NewSchedule
    # Whether one with the same key is this one again, or else is in the way until it has ended.
    key_is_idempotent: bool = True


class ScheduleUpdate(Output):
    id: str
    change: ScheduleChange


class ScheduleClock(Output):
    id: str
    today: date


class RequestNote(Output):
    """For a format with no idempotency key, whose callers can ask for an earlier answer."""

    likeness: str  # a hash of what makes two requests the same
    key: str
    repeats_since: datetime | None = None  # set if the caller says that it may be a repeat
    answer: str | None = None
    noted_at: datetime | None = None


class Enrolment(AuthenticationTerms):
    card: StoredCard


class ChallengeRequest(Output):
    request: str


class ChallengeAnswer(ChallengeResponse):
    id: str


class Tokenized(Output):
    card: StoredCard | None = None
    problem: Problem | None = None


# The calls that change accounts, and those that are made in a caller's name, are in `boarding`.
GET_MERCHANT = Call("accounts", "get-merchant", For[None], Merchant)
SANDBOX_MERCHANTS = Call("accounts", "sandbox-merchants", Nothing, Page[BoardedMerchant])

TOKENIZE = Call("vault", "tokenize", Many[For[Card]], Many[Tokenized])
DESCRIBE = Call("vault", "describe", Many[TokenUse], Many[Token | None])
INSPECT_CARD = Call("vault", "inspect-card", For[BareNumber], CardFacts)
SAVE_TOKEN = Call("vault", "save-token", For[TokenToSave], Token)
GET_TOKEN = Call("vault", "get-token", For[str], Token)
LIST_TOKENS = Call("vault", "list-tokens", For[TokenQuery], Page[Token])
CHANGE_TOKEN = Call("vault", "change-token", For[TokenUpdate], Token)
# A new token, of the card as it would be after the change, to verify that before it is made.
PREVIEW_TOKEN = Call("vault", "preview-token", For[TokenUpdate], Token)
DELETE_TOKEN = Call("vault", "delete-token", For[str], Nothing)
GIVE_CODE = Call("vault", "give-code", For[TokenCode], Token)
REVEAL = Call("vault", "reveal", Many[TokenUse], Many[Card | None], keys="reveal_keys")
LOAD_BINS = Call("vault", "load-bins", Upload, BinTableLoaded, timeout_seconds=120)
ROTATE_VAULT_KEY = Call("vault", "rotate-key", Nothing, VaultKeys)
GET_VAULT_KEYS = Call("vault", "get-keys", Nothing, VaultKeys)

LOAD_CATALOGUE = Call("level3", "load-catalogue", For[Upload], CatalogueLoaded, timeout_seconds=120)
LIST_CATALOGUE = Call("level3", "list-catalogue", For[Paging], Page[CatalogueItem])
CHECK_INVOICES = Call("level3", "check", For[FileToCheck], Page[CheckedInvoice], timeout_seconds=60)

FIND_PAYMENT = Call("authorization", "find-payment", For[PaymentKey], PaymentRecord)
GET_ANSWER = Call("authorization", "get-answer", For[AnswerQuery], Answer, timeout_seconds=3)
GET_PAYMENT = Call("authorization", "get-payment", For[str], Payment)
GET_CHOICES = Call("authorization", "get-choices", For[str], PaymentChoices)
LIST_PAYMENTS = Call("authorization", "list-payments", For[PaymentQuery], Page[Payment])
GET_INVOICE = Call("authorization", "get-invoice", For[InvoiceQuery], Review)
BLOCK_CARD = Call("authorization", "block-card", For[CardToBlock], BlockedCard)
FIND_BLOCKED = Call("authorization", "find-blocked", For[CardAtTerminal], BlockedCard)
LIST_BLOCKED = Call("authorization", "list-blocked", For[Paging], Page[BlockedCard])
UNBLOCK_CARD = Call("authorization", "unblock-card", For[CardAtTerminal], Nothing)
QUOTE_FEE = Call("authorization", "quote-fee", For[QuoteTerms], Quote)
ADD_SCHEDULE = Call("authorization", "add-schedule", For[ScheduleToAdd], Schedule)
GET_SCHEDULE = Call("authorization", "get-schedule", For[str], Schedule)
LIST_SCHEDULES = Call("authorization", "list-schedules", For[ScheduleQuery], Page[Schedule])
CHANGE_SCHEDULE = Call("authorization", "change-schedule", For[ScheduleUpdate], Schedule)
END_SCHEDULE = Call("authorization", "end-schedule", For[str], Schedule)
STOP_SCHEDULES = Call("authorization", "stop-schedules", For[str], Nothing)
ADVANCE_SCHEDULE = Call("authorization", "advance-schedule", For[ScheduleClock], Schedule)
NOTE_REQUEST = Call("authorization", "note-request", For[RequestNote], RequestNote)
KEEP_ANSWER = Call("authorization", "keep-answer", For[RequestNote], RequestNote)
GET_IMPORTED = Call("authorization", "get-imported", For[list[str]], Many[Imported])
BEGIN_CHALLENGE = Call("authorization", "begin-challenge", For[Enrolment], Challenge)
SHOW_CHALLENGE = Call("authorization", "show-challenge", ChallengeRequest, ChallengePage)
END_CHALLENGE = Call("authorization", "end-challenge", For[ChallengeAnswer], Authentication)
SET_SWITCHES = Call("authorization", "set-switches", For[Switches], Switches)
LIST_CHARGES = Call("authorization", "list-charges", For[str], Page[Charge])

GET_BALANCES = Call("settlement", "get-balances", For[None], Page[Balance])

ADD_ENDPOINT = Call("notifications", "add-endpoint", For[NewEndpoint], RegisteredEndpoint)
LIST_ENDPOINTS = Call("notifications", "list-endpoints", For[None], Page[Endpoint])
REMOVE_ENDPOINT = Call("notifications", "remove-endpoint", For[str], Nothing)
LIST_DELIVERIES = Call("notifications", "list-deliveries", For[DeliveryFilter], Page[Delivery])
REDELIVER = Call("notifications", "redeliver", For[str], Delivery)

SEARCH_PAYMENTS = Call("reporting", "search-payments", For[PaymentSearch], Page[PaymentRow])
SUMMARIZE_DAYS = Call("reporting", "summarize-days", For[DateRange], Page[DailySummary])
