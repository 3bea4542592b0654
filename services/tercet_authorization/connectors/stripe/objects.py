"""Stripe's objects, as far as we read them. Its error texts are not: they can quote a key."""

from typing import Any, Generic, TypeVar

from pydantic import BaseModel, ConfigDict, model_validator


class Object(BaseModel):
    model_config = ConfigDict(hide_input_in_errors=True, coerce_numbers_to_str=True)

    @model_validator(mode="before")
    @classmethod
    def _tolerantly(cls, given: Any) -> Any:
        """An object that was not expanded is its id, and a null is as good as absent."""
        if isinstance(given, dict):
            return {name: value for name, value in given.items() if value is not None}
        return {"id": given} if isinstance(given, str) else given


class Named(Object):
    id: str


class Marked(Named):
    status: str = ""
    metadata: dict[str, str] = {}


class Error(Object):
    type: str = ""
    code: str = ""
    decline_code: str = ""
    network_decline_code: str = ""
    param: str = ""
    payment_intent: Named | None = None


class Failure(Object):
    error: Error = Error()


class CardChecks(Object):
    address_line1_check: str | None = None
    address_postal_code_check: str | None = None
    cvc_check: str | None = None


class Feature(Object):
    status: str = ""
    result: str = ""


class CardDetails(Object):
    authorization_code: str | None = None
    checks: CardChecks = CardChecks()
    multicapture: Feature = Feature()
    three_d_secure: Feature = Feature()


class MethodDetails(Object):
    card: CardDetails = CardDetails()


class Charge(Object):
    payment_method_details: MethodDetails = MethodDetails()


class Intent(Marked):
    amount_received: int | None = None
    last_payment_error: Error | None = None
    latest_charge: Charge = Charge()


class Page(Object):
    data: list[Marked]
    has_more: bool = False


class Movement(Object):
    amount: int = 0


class Sum(Named):
    status: str = ""
    amount: int
    currency: str


class Dispute(Sum):
    payment_intent: Named | None = None
    reason: str | None = None
    created: int | None = None
    balance_transactions: tuple[Movement, ...] = ()


Subject = TypeVar("Subject", bound=Object)


class EventData(Object, Generic[Subject]):
    object: Subject


class Event(Object):
    type: str


class EventAbout(Event, Generic[Subject]):
    data: EventData[Subject]
