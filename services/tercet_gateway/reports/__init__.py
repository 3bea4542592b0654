"""Reports, for the native API, the dialects and the console: `reading` gets their rows, and
`formats` writes them."""
