"""`python -m qreactive`."""

from qreactive.cli.app import main

main()
