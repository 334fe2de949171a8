"""From an index and a recipe to snapshots."""
