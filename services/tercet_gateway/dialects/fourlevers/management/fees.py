"""A packet's fees as billing rules, and back. What a packet has no field for stays as it was."""

from dataclasses import dataclass
from datetime import date
from typing import Any, TypeVar

from pydantic import BaseModel

from tercet_contracts import billing
from tercet_contracts.fees import OUTGOING
from tercet_contracts.problems import refuse
from tercet_gateway.dialects import common
from tercet_gateway.dialects.fourlevers.management import fee_packets as packets
from tercet_gateway.dialects.fourlevers.management import spelling, timetables
from tercet_gateway.dialects.fourlevers.management.documents import Document
from tercet_gateway.dialects.fourlevers.management.parties import ITSELF, PLATFORM, Parties
from tercet_gateway.dialects.fourlevers.management.spelling import spelt

Model = TypeVar("Model", bound=BaseModel)

NO_END = 2**31 - 1
_RETURNS = {
    "Cancel": "void",
    "Void": "void",
    "Refund": "refund",
    "PartialRefund": "partial_refund",
    "Reversal": "reversal",
}
_REVERSALS = {native: name for name, native in _RETURNS.items()}


@dataclass(frozen=True)
class Fees:
    today: date
    currency: str
    parties: Parties | None  # a platform's packet names none

    # Per transaction

    def show_transaction(self, fee: billing.TransactionFee) -> Document:
        own = {"typeId": fee.id or 0, "name": fee.name} | _show_price(fee)
        unused = {} if self.parties else {"includeOwnTransactions": False}
        return own | unused | self._show_shares(fee)

    def read_transaction(
        self, given: packets.TransactionFee, before: billing.TransactionFee | None
    ) -> billing.TransactionFee:
        terms = _read_price(given) | self._read_shares(given, before)
        return _rule(billing.TransactionFee, given, before, terms)

    # On a sliding scale

    def show_sliding(self, fee: billing.SlidingFee) -> Document:
        ranges = [
            {"minCount": step.first, "maxCount": step.last or NO_END} | _show_price(step)
            for step in fee.steps
        ]
        return {"id": fee.id or 0, "name": fee.name, "ranges": ranges} | self._show_shares(fee)

    def read_sliding(
        self, given: packets.SlidingFee, before: billing.SlidingFee | None
    ) -> billing.SlidingFee:
        steps = []
        for index, each in enumerate(given.ranges):
            if each.maxCount < each.minCount:
                detail = "It must not be less than minCount."
                raise refuse("invalid_request", detail, f"ranges[{index}].maxCount")
            last = None if each.maxCount == NO_END else each.maxCount
            steps.append({"first": each.minCount, "last": last} | _read_price(each))
        terms = {"steps": steps} | self._read_shares(given, before)
        return _rule(billing.SlidingFee, given, before, terms)

    # Scheduled

    def show_scheduled(self, fee: billing.ScheduledFee) -> Document:
        own = {"id": fee.id or 0, "name": fee.name, "amount": fee.amount}
        more = self._show_direction(fee) or {"currency": fee.currency or self.currency}
        return own | timetables.show(fee.timetable) | more

    def read_scheduled(
        self, given: packets.ScheduledFee, before: billing.ScheduledFee | None
    ) -> billing.ScheduledFee:
        timetable = timetables.read(given, before.timetable if before else None, self.today)
        terms: Document = {"amount": given.amount, "timetable": timetable}
        if isinstance(given, packets.PlatformScheduledFee):
            terms["currency"] = given.currency
        if isinstance(given, packets.Directed):
            terms |= self._read_direction(given, before)
        return _rule(billing.ScheduledFee, given, before, terms)

    # Interchange

    def show_interchange(self, fee: billing.InterchangeFee | None) -> Document:
        assert self.parties
        payer, payee = (fee.payer, fee.payee) if fee else (None, OUTGOING)
        return {
            "interchangeFeesRegions": list(fee.regions) if fee else [],
            "interchangeFeesReversalEnabled": _show_returns(fee.returned_on) if fee else [],
            "interchangeFeesOverride": self.parties.show_both(payer or ITSELF, payee),
            "interchangeFeeSeason": _show_season(fee.season) if fee else None,
        }

    def read_interchange(
        self, given: packets.Interchange, before: billing.InterchangeFee | None
    ) -> billing.InterchangeFee | None:
        if not (regions := [region for region in given.interchangeFeesRegions if region]):
            return None
        with spelt(under="interchangeFeesOverride"):
            payer, payee = self._read_override(given.interchangeFeesOverride, before)
        with spelt(under="interchangeFeeSeason"):
            season = _read_season(given.interchangeFeeSeason)
        terms: Document = {"regions": regions, "payer": payer, "payee": payee or OUTGOING}
        terms["season"] = season
        terms["returned_on"] = _read_returns(given.interchangeFeesReversalEnabled)
        return common.validated(billing.InterchangeFee, dict(before or {}) | terms)

    # Who pays and who gets it

    def _show_direction(self, fee: billing.Rule) -> Document:
        if self.parties is None:
            return {}
        override = self.parties.show_both(fee.payer or ITSELF, fee.payee or PLATFORM)
        return {"override": override, "feeSeason": _show_season(fee.season)}

    def _read_direction(self, given: packets.Directed, before: billing.Rule | None) -> Document:
        with spelt(under="override"):
            payer, payee = self._read_override(given.override, before)
        with spelt(under="feeSeason"):
            return {"payer": payer, "payee": payee, "season": _read_season(given.feeSeason)}

    def _read_override(
        self, given: packets.Override | None, before: billing.Rule | None
    ) -> tuple[str | None, str | None]:
        if given is None or self.parties is None:
            return None, None
        show = self.parties.show_both
        if before and show(before.payer or ITSELF, before.payee or PLATFORM) == given.model_dump():
            return before.payer, before.payee  # they may be more exact than a packet can say
        payer = self.parties.read("source", given)
        return None if payer == ITSELF else payer, self.parties.read("target", given)

    def _show_shares(self, fee: billing.PerTransaction) -> Document:
        shown: Document = {"reversalEnabled": _show_returns(fee.returned_on)}
        if (parties := self.parties) is None:
            return shown

        shown |= {"feePriorityLevel": fee.priority or 0, "buyrate": None}
        shown["split"] = [
            {"priorityLevel": split.level, "percentage": split.percent}
            | _show_ends(parties, split, fee)
            for split in fee.splits
        ]
        if cost := fee.buy_rate:
            gap = parties.show("buyrateGapPayer", cost.gap_payer or ITSELF)
            gap |= {} if cost.gap_payer else {"buyrateGapPayer": None}
            shown["buyrate"] = _show_price(cost) | _show_ends(parties, cost, fee) | gap
        return shown | self._show_direction(fee)

    def _read_shares(
        self,
        given: packets.TransactionFee | packets.SlidingFee,
        before: billing.PerTransaction | None,
    ) -> Document:
        terms: Document = {"returned_on": _read_returns(given.reversalEnabled)}
        if (parties := self.parties) is None or not isinstance(given, packets.Shared):
            return terms
        terms |= self._read_direction(given, before)

        def ends(part: packets.Override) -> Document:
            if before and before.payer == terms["payer"]:
                said = part.model_dump(include=set(packets.Override.model_fields))
                for had in (*before.splits, before.buy_rate):
                    if had and _show_ends(parties, had, before) == said:
                        return {"payer": had.payer, "payee": had.payee}
            payer = parties.read("source", part)
            is_from_the_fee = payer == (terms["payer"] or ITSELF)
            payee = parties.read("target", part)
            return {"payer": None if is_from_the_fee else payer, "payee": payee}

        terms |= {"priority": given.feePriorityLevel or None, "buy_rate": None, "splits": []}
        for index, split in enumerate(given.split):
            with spelt(under=f"split[{index}]"):
                share = {"level": split.priorityLevel, "percent": split.percentage}
                terms["splits"].append(share | ends(split))
        if cost := given.buyrate:
            with spelt(under="buyrate"):
                gap_payer = cost.buyrateGapPayer and parties.read("buyrateGapPayer", cost)
                terms["buy_rate"] = _read_price(cost) | ends(cost) | {"gap_payer": gap_payer}
        return terms


def _rule(model: type[Model], given: packets.Listed, before: Any, terms: Document) -> Model:
    names = {"id": given.number or None, "name": given.name}
    with spelt(spelling.FEES):
        return common.validated(model, dict(before or {}) | names | terms)


def _show_ends(parties: Parties, part: billing.Part, fee: billing.Rule) -> Document:
    return parties.show_both(part.payer or fee.payer or ITSELF, part.payee)


def _show_price(price: billing.Price) -> Document:
    return {"amount": price.fixed, "percentage": price.percent}


def _read_price(given: packets.TransactionFee | packets.Range | packets.BuyRate) -> Document:
    return {"fixed": given.amount, "percent": given.percentage}


def _show_returns(returned_on: tuple[billing.Return, ...]) -> list[str]:
    return [_REVERSALS[each] for each in returned_on]


def _read_returns(names: list[str]) -> list[str]:
    return list(dict.fromkeys(_RETURNS[name] for name in names))


def _show_season(season: billing.Season | None) -> Document | None:
    if season is None:
        return None
    days = {"dateFrom": season.starts_on, "dateTo": season.ends_on}
    stamps = {name: timetables.stamp(day) for name, day in days.items()}
    return {**stamps, "offSeasonMonth": list(season.off_months) or [0]}


def _read_season(given: packets.Season | None) -> billing.Season | None:
    if given is None:
        return None
    terms = {
        "starts_on": given.dateFrom and packets.day_of(given.dateFrom),
        "ends_on": given.dateTo and packets.day_of(given.dateTo),
        "off_months": [month for month in given.offSeasonMonth if month],
    }
    return common.validated(billing.Season, terms)
