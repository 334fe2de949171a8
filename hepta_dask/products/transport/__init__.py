"""What the flow does to water: particles, manifolds of saddles, Lagrangian maps and retention."""
