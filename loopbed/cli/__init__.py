"""The command line, and all that it prints."""

from loopbed.cli.app import main

__all__ = ["main"]
