"""What Level 3 data earns and misses, on sales and captures less voids. Days are in UTC."""

from typing import Literal

from pydantic import Field

from tercet_contracts.fields import Money
from tercet_contracts.reporting.base import MoneyQuery, Percent, Row, SummaryRow


class LevelQuery(MoneyQuery):
    period: Literal["day", "month"] = "month"


class LevelRow(SummaryRow):
    level: int = Field(description="How complete and consistent the data is.")
    sale_count: int
    sales: Money
    share: Percent = Field(description="Of the account's sales in the period and currency.")
    sent: Money = Field(description="The sales for which the processor received that level.")
    unpriced: Money = Field(description="The sales whose saving is not known.")
    saving_earned: Money
    saving_missed: Money


class CostQuery(MoneyQuery):
    """The dearest come first."""


class FindingRow(Row):
    code: str
    currency: str
    saving_missed: Money = Field(
        description="Its share. The findings add up to all that is missed."
    )
    sale_count: int = Field(description="A sale counts under each of its findings.")
    sales: Money
    remedy: str


class ProductRow(Row):
    sku: str | None
    description: str | None = Field(description="For a line that has no SKU.")
    account: str
    currency: str
    saving_missed: Money = Field(description="Its share of what the findings on lines have cost.")
    sale_count: int = Field(description="Those in which it had a finding.")
    sales: Money
