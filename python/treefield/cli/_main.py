"""Parses the command line, runs one command, and turns each failure into one line.

A command called ``name`` is the module ``_name`` beside this one. It has ``add_arguments(parser)``
and ``run(args)``, and its docstring is its help. Only the chosen command is imported.
"""

from __future__ import annotations

import argparse
import contextlib
import importlib
import io
import os
import signal
import sys
import threading
import warnings
from collections.abc import Iterator, Sequence
from typing import NoReturn

from .. import __version__

COMMANDS = {
    "demo": "fill clouds cut out of a real elevation model, and draw the result",
    "fill": "fill the gaps of a raster, with an error map",
    "hurst": "estimate the Hurst exponent of a series in a table",
    "krige": "interpolate stations onto a raster or onto points",
    "design": "choose where to put new stations",
}

_REFUSED = 2
_INTERRUPTED = 130
_PIPE_CLOSED = 141
_REFUSALS = (ValueError, TypeError, OSError, ImportError, MemoryError, RuntimeError)


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise ValueError(f"{message}; see {self.prog} --help")


def main(argv: Sequence[str] | None = None) -> int:
    """Run the ``treefield`` command.

    Parameters
    ----------
    argv : sequence of str, optional
        The arguments after the program's name. By default, those of the process.

    Returns
    -------
    int
        The exit status: 0 on success, 2 for a refusal, 130 after an interrupt.
    """
    words = [str(word) for word in (sys.argv[1:] if argv is None else argv)]
    if isinstance(sys.stdout, io.TextIOWrapper) and sys.stdout.errors == "strict":
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        # Warnings wait for the end, so that a refusal is the only line.
        with _interruptible(), warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("default", UserWarning)
            warnings.simplefilter("default", RuntimeWarning)
            args = _parser(words).parse_args(words)
            args.run(args)
            sys.stdout.flush()
    except SystemExit as stop:  # --help and --version
        return int(stop.code or 0)
    except KeyboardInterrupt:
        _say("interrupted; no output was changed")
        return _INTERRUPTED
    except BrokenPipeError:
        # Python flushes standard output again on its way out.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return _PIPE_CLOSED
    except _REFUSALS as error:
        if os.environ.get("TREEFIELD_TRACEBACK"):
            raise
        _say(f"error: {_describe(error)}")
        return _REFUSED
    for message in dict.fromkeys(str(warning.message) for warning in caught):
        _say(f"warning: {message}")
    return 0


def _parser(words: list[str]) -> argparse.ArgumentParser:
    parser = _Parser(
        prog="treefield",
        description="Gaussian inference on very large images and series.",
        allow_abbrev=False,
    )
    parser.add_argument("--version", action="version", version=f"treefield {__version__}")
    commands = parser.add_subparsers(metavar="COMMAND", required=True)
    for name, summary in COMMANDS.items():
        command = commands.add_parser(name, help=summary, allow_abbrev=False)
        if words[:1] == [name]:
            module = importlib.import_module(f"treefield.cli._{name}")
            command.description = module.__doc__
            module.add_arguments(command)
            command.set_defaults(run=module.run)
    return parser


class _Interrupt(KeyboardInterrupt):
    """If a plain KeyboardInterrupt has passed through ``exec``, Python overrides the exit status."""


def _interrupt(*_: object) -> NoReturn:
    raise _Interrupt


@contextlib.contextmanager
def _interruptible() -> Iterator[None]:
    """Make Ctrl-C and a batch system's SIGTERM unwind alike, so that temporary files are removed."""
    with contextlib.ExitStack() as stack:
        if threading.current_thread() is threading.main_thread():
            for number in (signal.SIGINT, signal.SIGTERM):
                if signal.getsignal(number) in (signal.SIG_DFL, signal.default_int_handler):
                    stack.callback(signal.signal, number, signal.signal(number, _interrupt))
        yield


def _describe(error: BaseException) -> str:
    if isinstance(error, OSError) and error.strerror:
        return f"{error.filename}: {error.strerror}" if error.filename else error.strerror
    if isinstance(error, MemoryError) and not str(error):
        return "out of memory"
    return str(error) or type(error).__name__


def _say(message: str) -> None:
    line = "".join(c if c.isprintable() else "?" for c in " ".join(message.split()))
    print(f"treefield: {line}", file=sys.stderr)
