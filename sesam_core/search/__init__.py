"""The search for a model of a Gram matrix. Internal: use `sesam_core.realize`."""
