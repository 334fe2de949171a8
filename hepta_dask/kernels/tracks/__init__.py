"""Kernels that find stationary points and follow them through space-time cubes."""
