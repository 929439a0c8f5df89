"""`fit` beside restarted L-BFGS-B, and its growth with the number of states.

SESAM_LAB_DATA=folder pytest benchmarks/test_fit.py -s
"""

import os
import tracemalloc
from pathlib import Path
from time import process_time

import numpy as np
import pytest
from scipy.optimize import approx_fprime
from scipy.stats import gmean

from benchmarks.fit_baseline import objective, seconds_to_reach
from sesam_core import fit, generate, read_counts

SETS = {"transmon": (2, 9), "waveplates": (2, 9), "two-photon": (4, 3), "three-ions": (8, 5)}
"""The dimension, and the number of seeds: more where a run takes milliseconds."""
MEMORIES = (3, 5, 10)
"""The baseline gets whichever `maxcor` suits each set best."""


def simulate(d, states, measurements):
    model = generate("pure", d, states=states, measurements=measurements, seed=7).model
    p = 0.95 * model.probabilities().reshape(states, measurements, d) + 0.05 / d
    return np.random.default_rng(7).multinomial(2000, p)


def traced_fit(table, d, seed):
    """The CPU seconds and deviance after each step, and the seconds of the whole call."""
    trace, begun = [], process_time()
    fit(table, d, seed, callback=lambda step: trace.append((process_time(), step.deviance)))
    return np.array(trace) - [begun, 0], process_time() - begun


def race(table, d, seeds):
    """Median seconds to the best deviance, of `fit` and the baseline; and until `fit` returns."""
    counts = table.counts.reshape(len(table.counts), len(table.outcomes), -1)
    traces, totals, theirs, goal = [], [], [], None
    for seed in range(101, 101 + seeds):  # the two take turns, so that a slow spell hits both
        trace, total = traced_fit(table, d, seed)
        best = trace[:, 1].min()
        goal = goal or best + max(1e-3 * best, 0.01)
        theirs.append([seconds_to_reach(counts, d, goal, seed, memory) for memory in MEMORIES])
        traces.append(trace[trace[:, 1] <= goal][0, 0])
        totals.append(total)
    return np.median(traces), np.median(theirs, axis=0).min(), np.median(totals)


def test_baseline_gradient_is_exact():
    deviance, size = objective(simulate(2, 5, 3), 2)
    x = np.random.default_rng(0).standard_normal(size)
    assert np.allclose(approx_fprime(x, lambda y: deviance(y)[0]), deviance(x)[1], atol=0.05)


def test_time_to_best_deviance(benchmark):
    if not (folder := os.environ.get("SESAM_LAB_DATA")):
        pytest.skip("SESAM_LAB_DATA is not set")
    tables = {name: read_counts(Path(folder, name, "counts.csv")) for name in SETS}
    fit(simulate(2, 8, 4), 2)  # imports and caches
    times = benchmark.pedantic(lambda: {n: race(tables[n], *SETS[n]) for n in SETS}, rounds=1)
    for name, (ours, theirs, total) in times.items():
        print(
            f"\n{name}: {ours:.3g} s, against {theirs:.3g} s; returns after {total:.3g} s", end=""
        )
    ratio = gmean([theirs / ours for ours, theirs, _ in times.values()])
    print(f"\ngeometric mean: {ratio:.1f} times sooner")
    benchmark.extra_info.update(ratio=ratio)
    assert ratio >= 3


@pytest.mark.parametrize(("d", "states", "measurements"), [(2, 1000, 20), (4, 200, 12)])
def test_ten_times_the_states(benchmark, d, states, measurements):
    def cost(counts):
        begun = process_time()
        fit(counts, d)
        seconds = process_time() - begun
        tracemalloc.start()
        fit(counts, d)
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return np.array([seconds, peak / 1e6])

    fit(simulate(2, 8, 4), 2)
    tables = [simulate(d, W, measurements) for W in (states, 10 * states)]
    small, large = benchmark.pedantic(lambda: [cost(table) for table in tables], rounds=1)
    time, memory = large / small
    print(f"\nd = {d}, {states} states: {small[0]:.2f} s, {small[1]:.1f} MB")
    print(f"ten times as many: {time:.1f} times the time, {memory:.1f} times the memory")
    benchmark.extra_info.update(time_ratio=time, memory_ratio=memory)
    assert time <= 15 and memory <= 15
