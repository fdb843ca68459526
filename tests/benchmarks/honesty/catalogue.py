"""The families, by name. The engine is tuned on the development set, and never on the other."""

from dataclasses import replace
from functools import partial

from tests.benchmarks.honesty.development import (
    assignment,
    nist,
    outbreak,
    repair_shop,
    states,
    surfaces,
    transients,
)
from tests.benchmarks.honesty.family import Family
from tests.benchmarks.honesty.held_out import (
    circuit,
    colony,
    dispatch,
    grazing,
    histories,
    households,
    insurance,
    magnet,
    reactor,
    soil,
    supply_chain,
    ward,
)

DEVELOPMENT = {
    "learning": Family("Value iteration whose error falls as 1/n", transients.learning),
    "outages": Family("Rare large costs that are part of the mean", transients.outages),
    "two-speed": Family("A fast transient that hides a slow one", transients.two_speed),
    "assignment": Family("Traffic assignment by successive averages", assignment.task),
    "overshoot": Family("Curves that overshoot and swing back", transients.overshoot),
    "moving-start": Family("A start that the parameters set", transients.moving_start),
    "slowed": Family("A model three times slower than in its earlier work", transients.slowed),
    "outbreak": Family(
        "One result a run, with skewed and shared noise",
        partial(outbreak.task, off=0.3, runs=60),
        tabulate=outbreak.tabulate,
    ),
    "outbreak-off": Family(
        "The same, with targets that are mostly out of reach",
        partial(outbreak.task, off=1.5, runs=30),
    ),
    "rare-counts": Family("Counts near zero", surfaces.rare_counts),
    "cliff": Family("A plateau with a cliff beside the answer", surfaces.cliff),
    "ridge": Family("A curved ridge and an idle parameter", surfaces.ridge),
    "parallel": Family(
        "The same, with parallel = 4", lambda seed: replace(surfaces.ridge(seed), parallel=4)
    ),
    "just-inside": Family("Targets just inside reach", partial(surfaces.edge, least_miss=0.7)),
    "just-outside": Family("Targets just outside reach", partial(surfaces.edge, least_miss=1.3)),
    "crashes": Family("A crash region beside the answer", surfaces.crash_region),
    "nist": Family("Eight measured curves, with no noise", nist.task, "NIST StRD"),
    "repair-shop": Family("A queueing network with slow noise", repair_shop.task, "Ciw"),
}
HELD_OUT = {
    "colony": Family("A colony that sometimes dies out", colony.task),
    "insurance": Family("Insurance claims with heavy tails", insurance.task),
    "reactor": Family("A chemical reactor, with parallel = 4", reactor.task),
    "supply-chain": Family("A warehouse's stock and orders", supply_chain.task),
    "households": Family("Households that choose how to travel", households.task),
    "dispatch": Family("A power market", dispatch.task),
    "magnet": Family("A Markov chain that slows with a parameter", magnet.task),
    "soil": Family("A spin-up whose rates are the parameters", soil.task),
    "filter": Family("A circuit with two separate solutions", circuit.task, "ngspice"),
    "ward": Family("A hospital ward with slow noise", ward.task, "Ciw"),
    "grazing": Family("Sheep and grass with slow noise", grazing.task, "Mesa", grazing.tabulate),
}
# Made to try warm starts. Here they are run from scratch, for comparison.
WITH_STATE = {
    "stock": Family("A stock that relaxes at two speeds", states.two_speeds),
    "lock-in": Family("Some choices are fixed in the first iterations", states.lock_in),
    "annealed": Family("A step size that decays to nothing", states.annealed),
    "reservoirs": Family("Many rates, which sum to a power law", histories.reservoirs),
    "oscillator": Family("A state that swings past its new level", histories.oscillator),
    "backlash": Family("Parameters that act through a slack linkage", states.backlash),
    "ratchet": Family("Capacity that is built and never removed", states.ratchet),
    "scar": Family("A fixed bias after any change of parameters", histories.scar),
    "wear": Family("A small, slow bias for each change, which adds up", histories.wear),
    "tipping": Family("Switches that stay as they are within a wide band", histories.tipping),
}


def _with_warm_starts(names: str) -> dict[str, Family]:
    def warm(family: Family) -> Family:
        return replace(
            family,
            title="The same, with warm starts",
            task=lambda seed: replace(family.task(seed), warm=True),
            tabulate=None,
        )

    return {
        f"warm-{name}": warm((DEVELOPMENT | HELD_OUT | WITH_STATE)[name]) for name in names.split()
    }


SETS = {
    "development": DEVELOPMENT,
    "held-out": HELD_OUT,
    "with-state": WITH_STATE,
    "warm-development": _with_warm_starts(
        "learning assignment soil repair-shop stock lock-in annealed backlash ratchet"
    ),
    "warm-held-out": _with_warm_starts("magnet households reservoirs oscillator scar wear tipping"),
}
FAMILIES = {name: family for each in SETS.values() for name, family in each.items()}
