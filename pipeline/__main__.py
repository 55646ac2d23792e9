"""`python -m pipeline` is the `ringwatch` command."""

from pipeline.cli import main

main()
