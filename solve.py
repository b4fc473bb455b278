"""The `tradecredit` command, run from a checkout."""

from formulations.cli import main

if __name__ == "__main__":
    main()
