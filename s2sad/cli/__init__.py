"""The `s2sad` command."""

from __future__ import annotations

import argparse
import contextlib
import io
import os
import sys
from collections.abc import Sequence

from s2sad.cli import commands
from s2sad.cli.failures import Failure, Usage, describe
from s2sad.errors import DifferentiationError
from s2sad.version import __version__

__all__ = ["main"]

_TARGET = "path/to/file.py:function or package.module:function"


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(prog="s2sad", description="Differentiate Python and NumPy functions.")
    parser.add_argument("--version", action="version", version=f"s2sad {__version__}")
    choices = parser.add_subparsers(metavar="COMMAND", required=True)

    def command(run: commands.Command) -> argparse.ArgumentParser:
        added = choices.add_parser(run.__name__, help=run.__doc__, description=run.__doc__)
        added.set_defaults(run=run, parser=added)
        return added

    def repeated(
        to: argparse.ArgumentParser, flag: str, metavar: str, text: str, nargs: int | str = 1
    ) -> None:
        to.add_argument(flag, action="extend", nargs=nargs, default=[], metavar=metavar, help=text)

    emit = command(commands.emit)
    emit.add_argument("targets", nargs="+", metavar="TARGET", help=_TARGET)
    emit.add_argument("-o", "--output", metavar="FILE", help="where to write, instead of standard output")
    repeated(emit, "--transform", "NAME", f"grad by default; {', '.join(commands.TRANSFORMS[1:])}")
    repeated(emit, "--arg", "PARAM=TYPE", "float, int, f64[:], f32[:,:], (f64[:], float) and so on")
    emit.add_argument("--jit", action="store_true", help="compile with Numba")
    emit.add_argument("--check", action="store_true", help="write nothing, and exit 1 if FILE is out of date")
    check, explain = command(commands.check), command(commands.explain)
    for each in (check, explain):
        each.add_argument("target", metavar="TARGET", help=_TARGET)
        repeated(each, "--at", "PARAM=VALUE", "a literal (a list is an array) or a .npy file", nargs="+")
    explain.add_argument("-o", "--output", metavar="FILE", help="draw the graph to a .dot, .svg or .png file")
    for each in (emit, check, explain):
        repeated(each, "--wrt", "PARAM", "a parameter to differentiate; the first by default")
    command(commands.cache).add_argument("action", choices=("info", "clear"))
    return parser


def main(argv: Sequence[str] | None = None) -> int:
    """Run a command. The exit status is 0 if it is done, 1 if it fails, and 2 for wrong usage."""
    options = _parser().parse_args(argv)
    output = sys.stdout
    if isinstance(output, io.TextIOWrapper):
        output.reconfigure(encoding="utf-8")
    try:
        # What the user's code prints must not end up in a module.
        with contextlib.redirect_stdout(sys.stderr):
            options.run(options, output)
        output.flush()
    except Usage as error:
        options.parser.error(str(error))
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), output.fileno())
    except KeyboardInterrupt:
        return 130
    except Exception as error:
        known = isinstance(error, (Failure, DifferentiationError, ModuleNotFoundError))
        print(f"s2sad: {error if known else describe(error)}", file=sys.stderr)
        return 1
    return 0
