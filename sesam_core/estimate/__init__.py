"""From counts to a model. Internal: use `sesam_core.fit` and its steps."""
