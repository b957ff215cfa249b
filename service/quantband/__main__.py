"""`python -m quantband` is the `quantband` command."""

from quantband.cli.main import main

if __name__ == "__main__":
    main()
