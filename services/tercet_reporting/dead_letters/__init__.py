"""Dead letters for the operator: the list of them, and redrive."""
