"""Fetching stored numbers. A source can be listed, opened and identified, and no more."""
