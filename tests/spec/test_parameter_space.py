import numpy as np
import pytest

from calibrant.spec.batch import run_seed
from calibrant.spec.parameter_space import ParameterSpace
from calibrant.spec.parameters import Parameter
from calibrant.spec.search import SEEDS_OF_0_1, Search


def space_of(**parameters):
    return ParameterSpace({name: Parameter(**fields) for name, fields in parameters.items()})


@pytest.mark.parametrize(
    ("fields", "words"),
    [
        ({"low": 0.8, "high": 1.0, "step": 0.1}, "0.8 0.9 1"),
        ({"low": 1e-9, "high": 5e-9, "step": 1e-9}, "1e-09 2e-09 3e-09 4e-09 5e-09"),
        ({"low": 1000, "high": 1250, "step": 100}, "1000 1100 1200"),
        ({"low": -0.3, "high": 0.3, "step": 0.3}, "-0.3 0 0.3"),
        ({"low": 1, "high": 4, "integer": True, "scale": "log"}, "1 2 3 4"),
        ({"values": [8, 0.5, 2]}, "0.5 2 8"),
    ],
)
def test_a_grid_has_the_values_that_a_person_would_write(fields, words):
    space = space_of(x=fields)
    assert [str(space.to_values(point)["x"]) for point in space.grid()] == words.split()


def test_the_middle_of_a_log_scale_is_the_geometric_mean():
    assert space_of(x={"low": 1e-8, "high": 1, "scale": "log"}).to_values([0.5]) == {"x": 1e-4}


def test_snapped_points_survive_the_trip_through_their_values():
    space = space_of(
        a={"low": -5, "high": 5},
        b={"low": 1e-3, "high": 1e3, "scale": "log"},
        c={"low": 0, "high": 1, "step": 0.05},
        d={"values": [1, 10, 1000], "scale": "log"},
    )
    points = space.snap(np.random.default_rng(0).uniform(-0.2, 1.2, (200, 4)))
    again = [space.to_point(space.to_values(point)) for point in points]
    np.testing.assert_allclose(again, points, atol=1e-6)
    assert points.min() == 0 and points.max() == pytest.approx(1)


def test_the_last_parameter_changes_fastest():
    grid = space_of(a={"values": [0, 1]}, b={"values": [0, 1]}).grid()
    assert grid.tolist() == [[0, 0], [0, 1], [1, 0], [1, 1]]


@pytest.mark.parametrize("most", [30_000, 2**31 - 1])
def test_run_seeds_are_distinct_and_within_their_bound(most):
    seeds = [run_seed(Search(seed=1, max_seed=most), run) for run in range(1, 10_001)]
    assert len(set(seeds)) == len(seeds)
    assert min(seeds) > 0 and max(seeds) <= most


def test_the_seeds_of_the_first_release_are_kept_under_its_bound():
    assert [run_seed(Search(max_seed=SEEDS_OF_0_1), run) for run in (1, 2)] == [
        745835261,
        692176037,
    ]
