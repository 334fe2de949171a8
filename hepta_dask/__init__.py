"""Exact tracking of eddy centres and saddles in gridded velocity fields."""
