"""Smoothing along trajectories, and what lies inside contours."""
