"""The `sesam` command, one module a subcommand. Internal; the only code that prints."""
