"""`tercet import`: a file of transactions that were processed elsewhere. Start at `command`.

`files` gives rows, `reading` makes a transaction of each, `ordering` decides when it is sent, and
`sending` sees it through. What has to wait is kept in `spool`, so memory does not grow.
"""
