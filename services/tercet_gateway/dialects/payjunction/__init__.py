"""PayJunction's transactions and Level 3 data, under /payjunction."""
