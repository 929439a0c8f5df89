"""Plots and pages. Internal."""
