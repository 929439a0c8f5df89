"""States, measurements and their Gram matrix. Internal; knows no other subpackage."""
