"""`python -m sesam_core`, the same as `sesam`."""

from sesam_core.cli.main import main

if __name__ == "__main__":
    raise SystemExit(main())
