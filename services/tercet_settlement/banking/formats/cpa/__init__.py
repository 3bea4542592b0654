"""CPA Standard 005 files, for EFT credits and pre-authorized debits in Canada."""
