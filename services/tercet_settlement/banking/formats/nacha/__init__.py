"""NACHA files, for ACH entries in the United States."""
