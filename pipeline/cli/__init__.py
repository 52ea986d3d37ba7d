"""The command line. A command's module is imported only once its arguments have been parsed."""

import os
import sys
import warnings
from collections.abc import Sequence
from importlib import import_module

from ...numerics.errors import InputError, SigncemError, SigncemWarning
from .parser import make_parser

_INTERRUPTED = 130


def main(arguments: Sequence[str] | None = None) -> int:
    """Return the exit status: 0 done, 2 bad input or usage, 1 any other failure."""
    options = make_parser().parse_args(arguments)
    module, function = options.handler
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("default", SigncemWarning)
            warnings.showwarning = lambda message, *_, **__: _complain(f"warning: {message}")
            getattr(import_module(f".{module}", __name__), function)(options)
            sys.stdout.flush()
    except SigncemError as error:
        _complain(f"error: {error}")
        return 2 if isinstance(error, InputError) else 1
    except MemoryError as error:
        _complain(f"error: Out of memory ({error}). Use fewer workers, or a smaller problem.")
        return 1
    except KeyboardInterrupt:
        _complain("interrupted. A store keeps its finished tiles: run the same command to resume.")
        return _INTERRUPTED
    except BrokenPipeError:  # as in `signcem info … | head`
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 1
    except OSError as error:
        _complain(f"error: {error}")
        return 1
    return 0


def _complain(text: str) -> None:
    print(f"signcem: {text}", file=sys.stderr)
