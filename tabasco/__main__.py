"""`python -m tabasco`, for machines where the `tabasco` script is not on the path."""

from tabasco.cli import main

if __name__ == "__main__":
    main()
