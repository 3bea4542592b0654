"""The sandbox processor's switches and its own record, and sample traffic."""

from datetime import datetime
from typing import Any, Literal

from pydantic import Field, StrictBool

from tercet_contracts.fields import Input, Money, Output


class Switches(Input):
    """How the sandbox processor treats one merchant's calls."""

    delay_ms: int = Field(default=0, ge=0, le=120_000, description="Wait this long, then act.")
    fault: Literal["unreachable", "timeout", "lost_answer", "error", "busy"] | None = Field(
        default=None,
        description="`unreachable`: the call is never sent. `timeout`: it hangs and does nothing. "
        "`lost_answer`: it is carried out, but no answer comes back. `error`: it does nothing, and "
        "answers as a failing server does. `busy`: it turns the call away, as with a 429.",
    )
    answer_inquiries: StrictBool = True


class Charge(Output):
    """One call that the sandbox processor acted on."""

    key: str
    payment_id: str
    kind: str
    amount: Money
    currency: str
    approved: bool
    level: int | None
    particulars: dict[str, Any] | None = Field(default=None, description="What else it was told.")
    times_sent: int
    created_at: datetime


class SampleTraffic(Output):
    merchants: list[str]
    payments: int
    missing_merchant: str = Field(
        description="A record for it became a dead letter. Make it, and a redrive succeeds."
    )
