"""Implements `npp fit`, which is a run without a test period."""

from argparse import Namespace

from npp.cli import run


def main(options: Namespace) -> int:
    return run.main(options, test=False)
