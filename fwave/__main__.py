"""`python -m fwave`."""

from fwave.cli import main

if __name__ == "__main__":
    main()
