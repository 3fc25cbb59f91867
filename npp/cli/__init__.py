"""The `npp` command: a module for each subcommand, and the only use of Hydra."""

from npp.cli.parser import main

__all__ = ["main"]
