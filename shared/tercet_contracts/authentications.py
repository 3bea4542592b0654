"""3-D Secure: a cardholder is sent to their bank's page, and comes back with a response."""

from datetime import datetime

from pydantic import Field

from tercet_contracts.fields import CurrencyCode, Input, Money, Name, NotNegative, Output


class AuthenticationTerms(Input):
    amount: NotNegative
    currency: CurrencyCode | None = Field(default=None, description="Default: the merchant's.")


class Challenge(Output):
    id: str
    token: str = Field(description="The card's.")
    url: str = Field(description="Send the cardholder here, with `PaReq`, `TermUrl` and any `MD`.")
    request: str = Field(description="The value of `PaReq`.")
    expires_at: datetime


class ChallengeResponse(Input):
    response: Name = Field(description="The `PaRes` that was posted to your `TermUrl`.")


class Authentication(Output):
    token: str = Field(description="For `three_d_secure.token`. It serves one payment.")
    eci: str
    xid: str
    authentication_value: str


class ChallengePage(Output):
    """What the sandbox's bank shows."""

    merchant_name: str
    last4: str
    amount: Money
    currency: str
    if_passed: str
    if_failed: str
