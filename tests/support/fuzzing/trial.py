"""The property: any input gives a result or Calibrant's own error, in bounded time and memory."""

import random
import resource
import shutil
import signal
import warnings
from contextlib import contextmanager

import psutil

from calibrant.errors import InvalidInput

SECONDS, BYTES = 10, 2**30  # of processor time and of new memory, for one input of up to 300 kB


class Hang(BaseException):
    """Not an Exception, or a reader might report it as a bad file."""


def attempt(parser, seed, folder, seconds=SECONDS):
    """True if the input was read, and False if it was refused. It stays in `folder`."""
    shutil.rmtree(folder, ignore_errors=True)
    folder.mkdir(parents=True)
    with _limits(seconds), warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)  # netCDF4's, of attributes that it skips
        warnings.simplefilter("error", RuntimeWarning)
        try:
            parser(folder, random.Random(f"{parser.__name__} {seed}"))
        except InvalidInput as error:
            cause = error
            while cause := cause.__context__:
                if isinstance(cause, MemoryError):
                    raise cause from None
            assert str(error).strip(), "an error with no message"
            str(error).encode()  # as the database and the API will
            return False
    return True


@contextmanager
def _limits(seconds):
    def hang(*_):
        raise Hang(f"more than {seconds} s")

    memory, handler = resource.getrlimit(resource.RLIMIT_DATA), signal.signal(signal.SIGPROF, hang)
    resource.setrlimit(
        resource.RLIMIT_DATA, (psutil.Process().memory_info().data + BYTES, memory[1])
    )
    signal.setitimer(signal.ITIMER_PROF, seconds)
    try:
        yield
    finally:
        signal.setitimer(signal.ITIMER_PROF, 0)
        signal.signal(signal.SIGPROF, handler)
        resource.setrlimit(resource.RLIMIT_DATA, memory)
