"""What a cluster prints, and what it keeps Dask from printing."""

import atexit
import logging
import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager

from tqdm import tqdm

# A browser that is open when the dashboard closes leaves Bokeh with unsent updates. Python
# warns of them as it exits, when any filter set inside a `catch_warnings` block is gone.
atexit.register(warnings.filterwarnings, "ignore", "coroutine 'WSHandler.send_message'")


def say(message: str) -> None:
    """Print a line to stderr without tearing a progress bar."""
    tqdm.write(message, file=sys.stderr)


@contextmanager
def quiet_logs() -> Iterator[None]:
    """Silence the logs of Dask and its dashboard; failures reach the user as exceptions."""
    loggers = [logging.getLogger(name) for name in ("distributed", "bokeh", "tornado")]
    levels = [logger.level for logger in loggers]
    for logger in loggers:
        logger.setLevel(logging.CRITICAL)
    try:
        yield
    finally:
        for logger, level in zip(loggers, levels, strict=True):
            logger.setLevel(level)
