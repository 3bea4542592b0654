"""A payment's OpenTelemetry spans, as reporting keeps them."""

from datetime import datetime

from pydantic import Field

from tercet_contracts.fields import Output


class TraceSpan(Output):
    id: str
    parent: str | None = Field(description="Null if its parent is not among the spans shown.")
    depth: int = Field(description="How many of its ancestors are shown.")
    service: str
    name: str
    start: datetime
    end: datetime
    error: str | None
    attributes: dict[str, str | int]


class Trace(Output):
    id: str
    operations: list[str] = Field(description="Those of the payment that were ordered in it.")
    url: str | None = Field(description="Its page in the trace viewer, if one is set.")
    spans: list[TraceSpan] = Field(
        description="Depth first, and the earlier first. They come within two seconds of ending. "
        "Empty if the trace was not sampled or is no longer kept."
    )
    truncated: bool = Field(description="It has more spans than are shown.")


class PaymentTraces(Output):
    are_kept: bool = Field(description="False if this Tercet keeps no spans.")
    data: list[Trace] = Field(description="In the order of the payment's operations.")
