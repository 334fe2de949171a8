"""When each snapshot is."""
