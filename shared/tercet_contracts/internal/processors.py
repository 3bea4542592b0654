"""The calls about processors. Accounts keeps a merchant's list, and authorization uses it."""

from tercet_contracts.fields import Output, Page
from tercet_contracts.internal.boarding import By, Change
from tercet_contracts.internal.calls import Call, For, Nothing, Upload
from tercet_contracts.operations import UnknownOutcome
from tercet_contracts.processors import NewProcessor, Processor, ProcessorList


class ProcessorToCheck(Output):
    place: int  # in the list
    processor: NewProcessor  # with the secrets that it has already
    live: bool


class ProcessorWebhook(Upload):
    processor: str
    headers: dict[str, str]  # by their names in lower case


SET_PROCESSORS = Change("accounts", "set-processors", By[For[ProcessorList]], Page[Processor])
LIST_PROCESSORS = Call("accounts", "list-processors", By[str], Page[Processor])

# Only authorization knows the connectors, and so what each needs.
CHECK_PROCESSOR = Call("authorization", "check-processor", ProcessorToCheck, Nothing)
CATCH_UP = Call("authorization", "catch-up", Nothing, Nothing)
TAKE_WEBHOOK = Call("authorization", "take-webhook", For[ProcessorWebhook], Nothing)
FIND_UNKNOWN = Call("authorization", "find-unknown", By[str], UnknownOutcome)
