"""Runs all benchmarks, or those named, and prints their tables. Use an idle machine."""

import argparse
import os
import subprocess
import sys

import correlations
import feedback
import growth
import large_devices
import measure
import peers
import periodic_widths

BENCHMARKS = {
    function.__name__: function
    for function in (
        peers.exact_values,
        growth.horizon,
        growth.waiting,
        growth.walls,
        growth.basis_size,
        growth.drop,
        growth.estimates,
        growth.traffic,
        large_devices.window,
        large_devices.window_growth,
        large_devices.window_ranks,
        large_devices.largest,
        periodic_widths.periodic,
        correlations.variance,
        correlations.green,
        feedback.feedback_cost,
        feedback.feedback_tkwant,
        peers.literal_equation,
        peers.finite_leads,
        peers.tkwant,
        peers.tkwant_large,
    )
}

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("names", nargs="*", metavar="BENCHMARK", help=", ".join(BENCHMARKS))
parser.add_argument("--stored-peers", action="store_true", help="reuse the last timings of tkwant")
parser.add_argument("--cpu-time", action="store_true", help="for a busy machine; not for several ranks")
options = parser.parse_args()
names = options.names or list(BENCHMARKS)
os.environ.update({f"BENCHMARK_{key.upper()}": "1" for key, value in vars(options).items() if value is True})
for name in set(names) - set(BENCHMARKS):
    parser.error(f"there is no benchmark {name!r}; choose from {', '.join(BENCHMARKS)}")
subprocess.run([sys.executable, "-m", "swpa_petsc", "info"], check=True)
for name in names:
    print(f"\n## {name}", flush=True)
    BENCHMARKS[name]()
print(f"\n{len(measure.missed)} target(s) missed", *measure.missed, sep="\n  ")
