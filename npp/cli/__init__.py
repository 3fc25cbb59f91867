"""Implements the `npp` command, with a module for each subcommand. Only this package uses Hydra."""

from npp.cli.parser import main

__all__ = ["main"]
