"""The command line. Numerical libraries load inside the commands, so `--help` is instant."""

from micbio.cli.commands import main

__all__ = ["main"]
