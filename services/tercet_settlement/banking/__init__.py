"""Bank payments: US ACH and Canadian EFT entries, the files that carry them, and the answers."""
