"""Stripe, by PaymentIntents. `connector` makes the calls, and the rest only translates."""
