"""`python -m gbsmps` is the `gbsmps` command."""

from gbsmps.commands import main

main()
