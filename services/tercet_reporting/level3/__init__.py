"""The totals behind the Level 3 reports: `blame` has their rules, and `totals` keeps them."""
