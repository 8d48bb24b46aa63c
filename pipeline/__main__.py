"""`python -m pipeline`, which is the `sketchpipe` command."""

from pipeline.commands.cli import main

main()
