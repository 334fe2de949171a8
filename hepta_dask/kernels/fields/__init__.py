"""Kernels that turn stored values into velocity, and find positions on the grid."""
