"""Orders: what a till publishes on `tercet.orders`, and what the HTTP API takes."""

from decimal import Decimal
from typing import Self

from pydantic import Field, StrictBool, model_validator

from tercet_contracts.fields import Amount, CurrencyCode, Input, MerchantId, Name
from tercet_contracts.invoices import Invoice
from tercet_contracts.money import DECIMALS, is_whole, rounded
from tercet_contracts.problems import refuse


def whole_amount(amount: Decimal, currency: str) -> Decimal:
    """An order's amount with its currency's own decimals. It is refused rather than rounded."""
    if not is_whole(amount, currency):
        detail = f"An amount in {currency} has at most {DECIMALS[currency]} decimals."
        raise refuse("invalid_amount", detail, "amount")
    return rounded(amount, currency)


class BillingAddress(Input):
    """Sent to the card's issuer for address verification."""

    street: Name | None = None
    postal_code: Name | None = None


class ThreeDSecure(Input):
    """The result of a 3-D Secure authentication that the merchant has already run."""

    eci: str = Field(pattern=r"^[0-9]{1,2}$")
    transaction_id: Name


class PaymentTerms(Input):
    amount: Amount
    currency: CurrencyCode | None = Field(default=None, description="Default: the merchant's.")
    reference: Name | None = Field(default=None, description="The merchant's own name for it.")
    invoice: Invoice | None = None
    billing: BillingAddress | None = None
    three_d_secure: ThreeDSecure | None = None


class PaymentOrder(PaymentTerms):
    """A sale, an authorization or a credit."""

    merchant: MerchantId
    token: Name


class CaptureTerms(Input):
    amount: Amount | None = Field(default=None, description="Default: all that is still held.")
    invoice: Invoice | None = Field(default=None, description="The invoice for this capture alone.")
    final: StrictBool = Field(default=False, description="Release whatever is left of the hold.")


class VoidTerms(Input):
    amount: Amount | None = Field(default=None, description="Default: all that can be voided.")
    operation: Name | None = Field(default=None, description="The id of the operation to void.")


class RefundTerms(Input):
    amount: Amount | None = Field(default=None, description="Default: all that can be refunded.")
    operation: Name | None = Field(default=None, description="The id of the capture to refund.")
    invoice: Invoice | None = Field(default=None, description="What is being returned.")


class FollowUpOrder(Input):
    """Names its payment by `payment_id` or `reference`. If it has both, they must agree."""

    merchant: MerchantId
    payment_id: Name | None = None
    reference: Name | None = None
    currency: CurrencyCode | None = Field(default=None, description="Must be the payment's.")

    @model_validator(mode="after")
    def _names_a_payment(self) -> Self:
        if self.payment_id is None and self.reference is None:
            raise ValueError("Name the payment by payment_id or reference")
        return self


class CaptureOrder(CaptureTerms, FollowUpOrder):
    pass


class VoidOrder(VoidTerms, FollowUpOrder):
    pass


class RefundOrder(RefundTerms, FollowUpOrder):
    pass


class InvoiceOrder(FollowUpOrder):
    invoice: Invoice | None = Field(description="The new invoice, or null to remove it.")
    operation: Name | None = Field(default=None, description="Needed if there are many captures.")
    replace: StrictBool = Field(default=True, description="If false, refuse if it has lines.")
