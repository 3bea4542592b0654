"""Reports over all the accounts that a caller sees. `catalogue` lists them."""
