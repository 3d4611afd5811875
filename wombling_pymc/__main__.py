"""``python -m wombling_pymc`` is the ``wombling`` command."""

from wombling_pymc.cli import main

if __name__ == "__main__":
    raise SystemExit(main())
