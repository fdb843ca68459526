"""Work that hundreds of tests would repeat is done once in a run.

Most campaigns have the same first batches. The two functions are pure, and only what they
themselves returned for equal arguments is reused.
"""

import hashlib
import pickle
from contextlib import contextmanager
from unittest.mock import patch
from uuid import uuid4

from sqlalchemy import Engine, event

from calibrant.engine.analysis.slices import slices
from calibrant.engine.emulator.fit import draw

_folder = None


def keep_results_in(folder):
    """All of a run's processes share it. Without one, nothing is remembered."""
    global _folder
    _folder = folder
    folder.mkdir(exist_ok=True)


def _once(function, facts, *arguments):
    if _folder is None:
        return function(*arguments)
    path = _folder / f"{function.__name__}-{hashlib.sha256(pickle.dumps(facts)).hexdigest()}"
    if not path.exists():
        unfinished = _folder / uuid4().hex
        unfinished.write_bytes(pickle.dumps(function(*arguments)))
        unfinished.replace(path)
    return pickle.loads(path.read_bytes())


def _draw(*arguments):
    return _once(draw, arguments, *arguments)


def _slices(belief, runs):
    posterior = belief.posterior
    return _once(slices, (posterior.study, runs, posterior.fit.sampler), belief, runs)


@contextmanager
def memoized():
    with (
        patch("calibrant.engine.emulator.fit.draw", _draw),
        patch("calibrant.answers.plot_data.slices", _slices),
    ):
        yield


class _CompiledSql(dict):
    """SQLAlchemy's keys start with the dialect, of which each test's engine has a new one."""

    def get(self, key, default=None):
        return super().get((key[0].name, *key[1:]), default)

    def __setitem__(self, key, compiled):
        super().__setitem__((key[0].name, *key[1:]), compiled)


def share_compiled_sql():
    cache = _CompiledSql()

    @event.listens_for(Engine, "engine_connect")
    def use_it(connection):
        connection.execution_options(compiled_cache=cache)
