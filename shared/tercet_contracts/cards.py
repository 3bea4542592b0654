"""Cards as the vault takes them, and as everyone else may see them."""

from typing import Annotated, Literal

from pydantic import BeforeValidator, Field

from tercet_contracts.card_numbers import Brand
from tercet_contracts.fields import Input, Name, Output

Product = Literal["consumer", "business", "corporate", "purchasing", "fleet"]


def _without_spacing(number: object) -> object:
    return number.replace(" ", "").replace("-", "") if isinstance(number, str) else number


class Card(Input):
    """A card in the clear. It travels only over HTTP, to and from the vault."""

    number: Annotated[str, Field(pattern=r"^[0-9]{12,19}$"), BeforeValidator(_without_spacing)] = (
        Field(repr=False)
    )
    exp_month: int = Field(ge=1, le=12)
    exp_year: int = Field(ge=2000, le=2099)
    cvv: str | None = Field(default=None, pattern=r"^[0-9]{3,4}$", repr=False)
    name: Name | None = Field(default=None, repr=False)


class StoredCard(Output):
    token: str
    brand: Brand
    product: Product | None = Field(description="From the BIN table; null where that is silent.")
    last4: str
    exp_month: int
    exp_year: int
    fingerprint: str = Field(description="The same for the same number, within one merchant.")


class VaultKeys(Output):
    current: int = Field(description="The id of the data key that encrypts new cards.")
    cards_on_older_keys: int = Field(description="Falls to zero as the vault re-encrypts them.")


class BinTableLoaded(Output):
    prefixes: int
