"""Self-consistent quantum tomography."""
