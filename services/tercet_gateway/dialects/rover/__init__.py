"""Rover Pay's `level23` object, which may stand for `invoice` on `POST /v1/payments`."""
