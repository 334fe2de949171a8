"""Particles in the flow, and the lines and maps that they make."""
