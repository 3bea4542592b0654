"""What `sandbox.json` holds: all that a developer needs to use a sandbox."""

from pydantic import BaseModel

from tercet_cli.api import Api
from tercet_contracts.merchants import BoardedMerchant
from tercet_runtime.settings import Settings

CARDS = {
    "visa_purchasing": "4484070000000000",
    "mastercard_corporate": "5405222222222226",
    "visa_consumer": "4111111111111111",
}


class Admin(BaseModel):
    user: str
    secret: str


class SandboxMerchant(BaseModel):
    id: str
    currency: str
    user: str
    secret: str
    terminal_id: str
    account_id: int
    sub_account_id: int
    api_key: str
    tokens: dict[str, str]


class Sandbox(BaseModel):
    url: str
    kafka: str
    pids: dict[str, int]
    admin: Admin
    merchants: dict[str, SandboxMerchant]


async def prepare_sandbox(settings: Settings, tokens: dict[str, dict[str, str]]) -> Sandbox:
    """`tokens` holds those of earlier runs, by merchant. Any that are missing are added to it."""
    url = settings.url_of("gateway")
    admin = Admin(user=settings.secret("admin_user"), secret=settings.secret("admin_secret"))
    async with Api(url, admin.secret) as api:
        found = await api.send("POST", "/v1/sandbox/merchants")

    merchants = {}
    for boarded in map(BoardedMerchant.model_validate, found["data"]):
        merchant, credentials = boarded.merchant, boarded.credentials
        if merchant.id not in tokens:
            tokens[merchant.id] = await tokenize_test_cards(url, credentials.secret)
        merchants[merchant.id.removeprefix("demo-")] = SandboxMerchant(
            **credentials.model_dump(include={"user", "secret", "api_key"}),
            id=merchant.id,
            currency=merchant.currency,
            terminal_id=next(iter(merchant.terminals)),
            account_id=merchant.platform,
            sub_account_id=merchant.sub_account,
            tokens=tokens[merchant.id],
        )
    return Sandbox(url=url, kafka=settings.kafka, pids={}, admin=admin, merchants=merchants)


async def tokenize_test_cards(url: str, secret: str) -> dict[str, str]:
    tokens = {}
    async with Api(url, secret) as api:
        for name, number in CARDS.items():
            card = {"number": number, "exp_month": 12, "exp_year": 2035}
            tokens[name] = (await api.send("POST", "/v1/tokens", {"card": card}))["token"]
    return tokens
