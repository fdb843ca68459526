"""Most tests' campaigns have the same first batches, so the same mathematics is done only once.

Both functions are pure, and only what they themselves returned for equal arguments is reused.
"""

import copy
import hashlib
import pickle
from contextlib import contextmanager
from unittest.mock import patch

from calibrant.engine.explain.slices import slices
from calibrant.engine.kg.sampler import sample

_RESULTS = {}


def _once(function, facts, *arguments):
    key = function, hashlib.sha256(pickle.dumps(facts)).digest()
    if key not in _RESULTS:
        _RESULTS[key] = function(*arguments)
    return copy.deepcopy(_RESULTS[key])


def _sample(*arguments):
    return _once(sample, arguments, *arguments)


def _slices(study, runs, belief, surface):
    return _once(slices, (study, runs, surface.sampler), study, runs, belief, surface)


@contextmanager
def remembering():
    with (
        patch("calibrant.engine.kg.surface.sample", _sample),
        patch("calibrant.answers.maps.slices", _slices),
    ):
        yield
