"""Kernels that turn stored values into velocity."""
