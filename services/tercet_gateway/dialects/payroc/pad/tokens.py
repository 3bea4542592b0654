"""Tokens for a client's bank account, or for the merchant's own."""

from tercet_contracts.internal import calls
from tercet_contracts.tokens import TokenChange
from tercet_gateway.dialects import common
from tercet_gateway.dialects.payroc import tokens
from tercet_gateway.dialects.payroc.pad.exchange import BankExchange
from tercet_gateway.dialects.payroc.pad.request import account_in


async def add(exchange: BankExchange) -> None:
    new = {
        "id": tokens.new_id(exchange),
        "bank_account": account_in(exchange.given.bank_information),
        "format": exchange.terminal.token_format.model_copy(update={"brand": False}),
    }
    await tokens.save(exchange, new)


async def update(exchange: BankExchange) -> None:
    token, given = exchange.required("token.token", exchange.token), exchange.given.bank_information
    assert token.bank_account is not None
    assert token.bank_account.details is not None

    account = {"number": given.account_number}
    if given.bank_number or given.branch_number:
        routing = token.bank_account.details.electronic_routing
        bank, branch = given.bank_number or routing[1:4], given.branch_number or routing[4:]
        account["routing_number"] = f"{branch}-{bank}"

    change = common.validated(TokenChange, tokens.labels(exchange) | {"bank_account": account})
    with tokens.own_codes():
        await exchange.client.ask(
            calls.CHANGE_TOKEN, calls.TokenUpdate(token=token.token, change=change)
        )
