"""Runs random cases, prints each that warns or fails, and sums up. The exit code is 1 after a failure."""

import argparse
import multiprocessing
import sys
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from functools import partial

import numpy as np

from .trial import checks, judge

_MOST_WARNED = 1 / 20  # of the cases; those that are refused or unfinished count too


def chosen_cases(names, count, first):
    """(check, seed) for each case. `check:seed` names one case, and plain names share out `count` of them."""
    single = [(name, int(seed)) for name, _, seed in (word.partition(":") for word in names) if seed]
    known = checks()
    names = [name for name in names if ":" not in name] if names else sorted(known)
    if not names:
        return single
    shares = np.array([known[name][1] for name in names], float)
    drawn = np.random.default_rng(first).choice(names, count, p=shares / shares.sum())
    return single + [(str(name), first + k) for k, name in enumerate(drawn)]


def main():
    parser = argparse.ArgumentParser(prog="python -m soak", description=__doc__)
    parser.add_argument(
        "checks", nargs="*", help=f"some of {', '.join(checks())}, or CHECK:SEED for one case"
    )
    parser.add_argument("--cases", type=int, default=1000)
    parser.add_argument("--first", type=int, help="the first seed; by default a fresh one")
    parser.add_argument("--jobs", type=int, default=1, help="processes that work side by side")
    parser.add_argument("--seconds", type=float, default=120, help="after which a case is given up")
    parser.add_argument("--verbose", action="store_true", help="describe every case")
    options = parser.parse_args()
    first = int(np.random.default_rng().integers(10**8)) if options.first is None else options.first
    cases, verdicts = chosen_cases(options.checks, options.cases, first), []
    # MPI does not survive a fork.
    with ProcessPoolExecutor(options.jobs, multiprocessing.get_context("spawn")) as pool:
        for verdict in (pool.map if options.jobs > 1 else map)(
            partial(judge, seconds=options.seconds), *zip(*cases)
        ):
            verdicts.append(verdict)
            print(verdict, flush=True)
            if options.verbose or verdict.outcome != "right":
                print("    " + verdict.story.replace("\n", "\n    "), flush=True)
    counts = Counter(verdict.outcome for verdict in verdicts)
    print(f"{len(verdicts)} cases from seed {first}: {dict(counts)}")
    if silent := [verdict for verdict in verdicts if verdict.outcome in ("right", "WRONG")]:
        print("The largest error that no warning covers:", max(silent, key=lambda verdict: verdict.error))
    wary = len(verdicts) >= 100 and len(verdicts) - counts["right"] > _MOST_WARNED * len(verdicts)
    return int(wary or any(verdict.failed for verdict in verdicts))


if __name__ == "__main__":
    sys.exit(main())
