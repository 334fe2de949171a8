"""Eddies, built on the exact tracks: their size, their identity, and their merges and splits."""
