"""The `stopeplan` command: an ordinary client of the service."""

from stopeplan.cli.commands import main

__all__ = ["main"]
