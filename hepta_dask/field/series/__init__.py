"""Many files as one series of snapshots."""
