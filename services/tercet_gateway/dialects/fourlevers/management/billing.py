"""A packet's `billing`. A list that is sent replaces the account's; one that is not stays."""

from typing import Any

from tercet_contracts.billing import CounterReset, InterchangeFee
from tercet_contracts.merchants import AccountSettings
from tercet_contracts.problems import refuse
from tercet_gateway.dialects import common
from tercet_gateway.dialects.fourlevers.management import fee_packets as packets
from tercet_gateway.dialects.fourlevers.management.documents import Document
from tercet_gateway.dialects.fourlevers.management.drafts import Draft
from tercet_gateway.dialects.fourlevers.management.fees import Fees
from tercet_gateway.dialects.fourlevers.management.memory import Form
from tercet_gateway.dialects.fourlevers.management.parties import Parties
from tercet_gateway.dialects.fourlevers.management.spelling import spelt

_LISTS = {
    "scheduledFees": "scheduled_fees",
    "slidingScaleFees": "sliding_fees",
    "transactionFees": "transaction_fees",
}
_PERIODS = {"Weekly": "week", "Monthly": "month", "Yearly": "year", "Infinite": "never"}
_RESET = "slidingScaleCounterReset"


def show(draft: Draft[AccountSettings]) -> Document:
    billing, fees = draft.before.billing, _fees(draft)
    quirks = draft.memory.quirks.get("billing", {})
    shown: Document = {
        name: draft.show_all(name, form, getattr(billing, _LISTS[name]))
        for name, form in _forms(fees).items()
    }
    shown[_RESET] = _COUNTER.recall(billing.counter_reset, quirks.get(_RESET))
    if fees.parties:
        shown |= _interchange(fees).recall(billing.interchange, quirks.get("interchange"))
    return shown


def take(
    draft: Draft[AccountSettings], given: packets.PlatformBilling | packets.SubAccountBilling
) -> None:
    billing, fees, shown = draft.before.billing, _fees(draft), show(draft)
    quirks, changes = draft.memory.quirks.setdefault("billing", {}), dict[str, Any]()
    with spelt(under="billing"):
        for name, form in _forms(fees).items():
            if name in given.model_fields_set:
                before = getattr(billing, _LISTS[name])
                changes[_LISTS[name]] = draft.take_all(name, form, getattr(given, name), before)
        if reset := given.slidingScaleCounterReset:
            changes["counter_reset"], quirks[_RESET] = _COUNTER.take(reset, billing.counter_reset)

        names = packets.Interchange.model_fields.keys()
        if sent := {name: getattr(given, name) for name in names & given.model_fields_set}:
            whole = common.validated(packets.Interchange, {n: shown[n] for n in names} | sent)
            taken = _interchange(fees).take(whole, billing.interchange)
            changes["interchange"], quirks["interchange"] = taken
        draft.set("billing", **changes)
    draft.memory.quirks["billing"] = {name: each for name, each in quirks.items() if each}


def _fees(draft: Draft[AccountSettings]) -> Fees:
    directory = draft.caller.gateway.directory
    parties = None if draft.platform is None else Parties(directory, draft.platform)
    return Fees(draft.today, draft.before.currency, parties)


def _forms(fees: Fees) -> dict[str, Form[Any, Any]]:
    scheduled = packets.SubAccountScheduledFee if fees.parties else packets.PlatformScheduledFee
    sliding = packets.SubAccountSlidingFee if fees.parties else packets.SlidingFee
    plain = packets.SubAccountTransactionFee if fees.parties else packets.TransactionFee
    return {
        "scheduledFees": Form(scheduled, fees.show_scheduled, fees.read_scheduled),
        "slidingScaleFees": Form(sliding, fees.show_sliding, fees.read_sliding),
        "transactionFees": Form(plain, fees.show_transaction, fees.read_transaction),
    }


def _interchange(fees: Fees) -> Form[packets.Interchange, InterchangeFee | None]:
    return Form(packets.Interchange, fees.show_interchange, fees.read_interchange)


def _show_reset(reset: CounterReset) -> Document:
    interval = next(name for name, native in _PERIODS.items() if native == reset.interval)
    return {"timeInterval": interval, "numberOfIntervals": reset.every}


def _read_reset(given: packets.CounterReset, _: CounterReset | None) -> CounterReset:
    if not given.numberOfIntervals and given.timeInterval != "Infinite":
        raise refuse("invalid_request", "It must be more than 0.", f"{_RESET}.numberOfIntervals")
    terms = {"interval": _PERIODS[given.timeInterval], "every": given.numberOfIntervals or 1}
    return CounterReset.model_validate(terms)


_COUNTER = Form(packets.CounterReset, _show_reset, _read_reset)
