"""Where the nodes are, and which way the components point."""
