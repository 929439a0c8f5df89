"""Solver comparison studies. Internal: use `sesam_core.compare`."""
