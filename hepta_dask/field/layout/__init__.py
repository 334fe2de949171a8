"""From stored coordinates to a right-handed grid with no repeated node."""
