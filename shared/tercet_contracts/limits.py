"""The bounds that callers can meet. Past each, the answer is a quick, clear refusal."""

BODY_BYTES = 1024 * 1024
UPLOAD_BYTES = 16 * 1024 * 1024
# One of our events may hold an invoice twice, with findings and repairs for each line.
EVENT_BYTES = 12 * 1024 * 1024

INVOICE_LINES = 2000
DIGITS = 12
DECIMALS = 18

OPERATIONS_PER_PAYMENT = 100
WAITING_ORDERS_PER_MERCHANT = 10_000
ENDPOINTS_PER_MERCHANT = 20
CREDENTIALS_PER_MERCHANT = 5
PAGE_SIZE = 200
ERRORS_PER_PROBLEM = 20
