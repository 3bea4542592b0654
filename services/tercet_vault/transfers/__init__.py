"""Moving one merchant's cards in from another gateway, and out to one."""
