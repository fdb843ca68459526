"""What a simulated month may never do, checked by following each driver through it."""

from copy import deepcopy

import numpy as np
import pytest

from calibrant.examples.fleet import FleetModel, Parameters
from calibrant.examples.fleet.drivers import TEAM, Drivers, hours_to_drive, starting_fleet
from calibrant.examples.fleet.geography import MILES
from calibrant.examples.fleet.model import Day, carry_out, simulate_month

SIZE = 66
Log = list[tuple[Drivers, Day]]


@pytest.fixture(scope="module")
def log() -> Log:
    """Each day of a partly trained month, with the drivers as it found them."""
    model = FleetModel(Parameters(), drivers=SIZE)
    model.run(15)
    drivers = starting_fleet(SIZE)
    days = []
    for day in simulate_month(drivers, model.parameters, model.values, np.random.default_rng(1)):
        days.append((deepcopy(drivers), day))
        carry_out(drivers, day.moves, day.delays)
    return days


def drive_minute_by_minute(minutes: int, shift: int, cycle: int, team: bool) -> int:
    longest_shift, rest, longest_cycle = (22, 2, 140) if team else (11, 10, 70)
    elapsed = 0
    for _ in range(minutes):
        elapsed, shift, cycle = elapsed + 1, shift + 1, cycle + 1
        if shift == 60 * longest_shift:
            elapsed, shift = elapsed + 60 * rest, 0
        if cycle == 60 * longest_cycle:
            elapsed, cycle = elapsed + 60 * 34, 0
    return elapsed


def test_every_driver_is_either_on_a_move_or_given_exactly_one(log: Log) -> None:
    for number, (drivers, day) in enumerate(log):
        tomorrow = 24 * (number + 1)
        busy = np.flatnonzero(drivers.free_at >= tomorrow)
        assert sorted([*busy, *day.moves.driver]) == list(range(SIZE))
        assert (day.moves.free_at >= tomorrow).all()


def test_no_load_is_hauled_twice(log: Log) -> None:
    # Rates are continuous, so revenue tells loads apart.
    revenues = [revenue for _, day in log for revenue in day.moves.revenue if revenue > 0]
    assert len(set(revenues)) == len(revenues) > 500


def test_nobody_gets_anywhere_without_driving_the_miles(log: Log) -> None:
    for drivers, day in log:
        moves = day.moves
        direct = MILES[drivers.location[moves.driver], moves.destination]
        assert (moves.empty_miles + moves.loaded_miles >= direct - 1).all()


def test_time_at_home_is_two_days_at_the_drivers_own_domicile(log: Log) -> None:
    for drivers, day in log:
        homeward = day.moves[day.moves.goes_home]
        assert (homeward.destination == drivers.domicile[homeward.driver]).all()
        assert (homeward.free_at >= drivers.free_at[homeward.driver] + 48).all()
    assert any(day.moves.goes_home.any() for _, day in log)


def test_nobody_drives_past_their_hours_without_a_break(log: Log) -> None:
    for drivers, day in log:
        who, team = day.moves.driver, drivers.kind[day.moves.driver] == TEAM
        shift, cycle = np.where(team, 22, 11), np.where(team, 140, 70)
        assert (drivers.shift_driven[who] < shift).all()
        assert (drivers.cycle_driven[who] < cycle).all()
        driving = (day.moves.empty_miles + day.moves.loaded_miles) / 50
        stopped = day.moves.free_at - drivers.free_at[who] - driving + 1e-9
        assert (stopped >= np.where(team, 2, 10))[drivers.shift_driven[who] + driving > shift].all()
        assert (stopped >= 34)[drivers.cycle_driven[who] + driving > cycle].all()


def test_driving_time_agrees_with_a_logbook_kept_by_the_minute() -> None:
    drivers = starting_fleet(SIZE)
    minutes = np.random.default_rng(2).integers(0, 2400, SIZE)
    hours = hours_to_drive(drivers, np.arange(SIZE), minutes / 60 * 50)
    for who in range(SIZE):
        shift, cycle = int(60 * drivers.shift_driven[who]), int(60 * drivers.cycle_driven[who])
        logged = drive_minute_by_minute(minutes[who], shift, cycle, drivers.kind[who] == TEAM)
        assert 60 * hours[who] == pytest.approx(logged)
