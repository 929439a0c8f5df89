"""The readers of text tables beside NumPy's and Python's own, which take clean files only.

pytest benchmarks/test_files.py -s
"""

import csv
import tracemalloc
from time import process_time

import numpy as np

from sesam_core import generate, read_counts, read_gram
from sesam_core.files.gram import write_gram


def cpu_seconds(*calls, rounds=3):
    """The best time of each call. They take turns, so that a slow spell hits all alike."""
    times = np.empty((rounds, len(calls)))
    for i, j in np.ndindex(times.shape):
        begun = process_time()
        calls[j]()
        times[i, j] = process_time() - begun
    return times.min(axis=0)


def test_gram_matrix(benchmark, tmp_path):
    path = tmp_path / "gram.csv"
    write_gram(path, generate("pure", 4, states=2000, measurements=0).gram)
    calls = (lambda: read_gram(path), lambda: np.loadtxt(path, delimiter=","))
    ours, numpys = benchmark.pedantic(cpu_seconds, calls, rounds=1)
    tracemalloc.start()
    size = read_gram(path).nbytes
    memory = tracemalloc.get_traced_memory()[1] / size
    tracemalloc.stop()
    benchmark.extra_info.update(time_ratio=ours / numpys, memory_ratio=memory)
    print(f"\nn = 2,000: {ours / numpys:.2f} x numpy.loadtxt; memory {memory:.2f} x the matrix")
    assert ours < 1.5 * numpys and memory < 1.5


def test_long_table(benchmark, tmp_path):
    paths = {states: tmp_path / f"{states}.csv" for states in (2_000, 20_000)}
    for states, path in paths.items():
        counts = np.random.default_rng(0).integers(1000, size=(states, 10, 2))
        with path.open("w", newline="") as file:
            rows = ((f"s{w}", f"m{v}", k, n) for (w, v, k), n in np.ndenumerate(counts))
            csv.writer(file).writerows([("state", "measurement", "outcome", "count"), *rows])

    def by_hand():
        with paths[20_000].open(newline="") as file:
            rows = csv.DictReader(file)
            return {(r["state"], r["measurement"], r["outcome"]): int(r["count"]) for r in rows}

    calls = (lambda: read_counts(paths[2_000]), lambda: read_counts(paths[20_000]), by_hand)
    small, large, plain = benchmark.pedantic(cpu_seconds, calls, rounds=1)
    benchmark.extra_info.update(time_ratio=large / plain, growth=large / small)
    print(
        f"\n400,000 rows: {large / plain:.2f} x csv.DictReader, {large / small:.1f} x 40,000 rows"
    )
    assert large < 15 * small
