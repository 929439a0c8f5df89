"""Time against dimension for every method, from the JSON files of pytest-benchmark.

python -m benchmarks.plot_times FIGURE.svg RESULTS.json...
"""

import json
import sys
from collections import defaultdict
from pathlib import Path
from statistics import median

from matplotlib.figure import Figure

PANELS = {
    "test_subproblem.py": "One subproblem, to a certified 1e-8",
    "test_whole_job.py": "The whole job: purified, to 1e-6",
}


def main(output, *paths):
    runs = [run for path in paths for run in json.loads(Path(path).read_text())["benchmarks"]]
    figure = Figure(figsize=(10, 4.2), layout="constrained")
    for axes, (source, title) in zip(figure.subplots(1, 2), PANELS.items(), strict=True):
        times = defaultdict(lambda: defaultdict(list))
        for info in (run["extra_info"] for run in runs if source in run["fullname"]):
            for method, seconds in info.get("seconds", {}).items():
                times[method][info["d"]].append(seconds)
        for (method, by_d), marker in zip(times.items(), "osD^vP", strict=False):
            dims = sorted(by_d)
            axes.loglog(dims, [median(by_d[d]) for d in dims], marker=marker, label=method)
        dims = sorted({d for by_d in times.values() for d in by_d})
        axes.set_xticks(dims, map(str, dims))
        axes.set_xticks([], minor=True)
        axes.set(title=title, xlabel="dimension d", ylabel="CPU seconds")
        axes.grid(alpha=0.3)
        axes.legend(ncols=2, fontsize="small")
    figure.savefig(output, metadata={"Date": None})


if __name__ == "__main__":
    main(*sys.argv[1:])
