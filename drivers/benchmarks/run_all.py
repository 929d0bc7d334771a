"""Runs all benchmarks, or those named, and prints their tables. Use an idle machine."""

import argparse
import subprocess
import sys

import growth
import measure
import peers

BENCHMARKS = {
    function.__name__: function
    for function in (
        peers.exact_values,
        growth.horizon,
        growth.basis_size,
        growth.drop,
        growth.device_size,
        growth.traffic,
        peers.literal_equation,
        peers.finite_leads,
        peers.tkwant,
    )
}

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("names", nargs="*", metavar="BENCHMARK", help=", ".join(BENCHMARKS))
names = parser.parse_args().names or list(BENCHMARKS)
for name in set(names) - set(BENCHMARKS):
    parser.error(f"there is no benchmark {name!r}; choose from {', '.join(BENCHMARKS)}")
subprocess.run([sys.executable, "-m", "swpa_petsc", "info"], check=True)
for name in names:
    print(f"\n## {name}", flush=True)
    BENCHMARKS[name]()
print(f"\n{len(measure.missed)} target(s) missed", *measure.missed, sep="\n  ")
