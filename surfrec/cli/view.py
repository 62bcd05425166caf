"""`surfrec view`."""

import argparse


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("inputs", nargs="+", metavar="MODEL.npz|CLOUD")


def run(arguments: argparse.Namespace) -> int:
    raise NotImplementedError
