"""The two merchants that a sandbox starts with."""

from decimal import Decimal
from typing import Any, get_args

from tercet_accounts.boarding import Boarding
from tercet_accounts.merchants import Merchants
from tercet_accounts.register import ITSELF
from tercet_contracts.banks import BankAccount
from tercet_contracts.fields import Page
from tercet_contracts.internal import funds
from tercet_contracts.internal.boarding import By, Patch, TerminalPatch
from tercet_contracts.internal.calls import For
from tercet_contracts.invoices import Seller
from tercet_contracts.merchants import BoardedMerchant, FeePlan, NewMerchant, Permission
from tercet_contracts.problems import Refusal
from tercet_runtime.calls import Services

_MERCHANTS = (
    ("demo-us", "Demo Supplies (US)", "USD", "America/Phoenix", "US", "85004"),
    ("demo-ca", "Demo Supplies (Canada)", "CAD", "America/Toronto", "CA", "M5V 2T6"),
)
_PLATFORMS = {"demo-us": 101, "demo-ca": 102}
_TERMINALS = {"demo-us": "TESTUS01", "demo-ca": "EXAMPLE1"}
_TERMINAL = {"surcharge_percent": "4", "convenience_fees": [{"percent": "1.95"}]}
# Payroc's examples of bank payments prove who they are with this account.
_BANKS = {"demo-ca": BankAccount(routing_number="23456-001", number="2345678", country="CA")}


async def sandbox_merchants(
    boarding: Boarding, merchants: Merchants, services: Services
) -> Page[BoardedMerchant]:
    """Make them if they are missing, and show their credentials."""
    for id, name, currency, time_zone, country, postal_code in _MERCHANTS:
        new = NewMerchant(
            id=id,
            name=name,
            currency=currency,
            time_zone=time_zone,
            fee=FeePlan(percent=Decimal("2.9"), fixed=Decimal("0.30")),
            permissions=list(get_args(Permission)),
            trust_bus=True,
            tokens_per_minute=0,
            level3=Seller(country=country, visa_verified=True, ship_from_postal_code=postal_code),
        )
        try:
            await boarding.board(By[NewMerchant](caller=ITSELF, body=new), _PLATFORMS[id])
        except Refusal as refusal:
            if refusal.problem.code != "already_exists":
                raise
        await _equip(merchants, id)
        await _equip_for_banks(merchants, id, services)
    return Page(data=[await merchants.show(id) for id, *_ in _MERCHANTS])


async def _equip(merchants: Merchants, id: str) -> None:
    """Once, and also for a sandbox that an earlier release has made."""
    merchant = await merchants.get(By[str](caller=ITSELF, body=id))
    if _TERMINALS[id] not in merchant.terminals:
        settings = {"permissions": get_args(Permission), "tokens_per_minute": 0}
        await merchants.change(By(caller=ITSELF, body=Patch(id=id, patch=settings)))
        terminal = TerminalPatch(id=id, terminal=_TERMINALS[id], patch=_TERMINAL)
        await merchants.save_terminal(By(caller=ITSELF, body=terminal))


async def _equip_for_banks(merchants: Merchants, id: str, services: Services) -> None:
    """Likewise. An account that someone has put on file stays."""
    merchant = await merchants.get(By[str](caller=ITSELF, body=id))
    settings: dict[str, Any] = {}
    if "threshold_override" not in merchant.permissions:
        settings["permissions"] = [*merchant.permissions, "threshold_override"]
    if id in _BANKS and "CAD" not in merchant.payouts.bank_accounts:
        own = For[BankAccount](merchant=id, body=_BANKS[id])
        stored = await services.call(funds.SAVE_BANK_ACCOUNT, own)
        settings["payouts"] = {"bank_accounts": {"CAD": stored.token}}
    if settings:
        await merchants.change(By(caller=ITSELF, body=Patch(id=id, patch=settings)))
