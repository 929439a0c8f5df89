"""Readers and writers. Internal: the public ones are exported by `sesam_core`."""
