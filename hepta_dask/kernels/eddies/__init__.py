"""Kernels that find and measure the closed contours around centres."""
