"""What feedback costs: beside the same drive given beforehand, and beside tkwant."""

import json

from measure import REFERENCE, header, process, row, verdict
from peers import TKWANT

# tkwant's cheapest settings found for each aim; see peer_tkwant_feedback.py.
TKWANT_SETTINGS = {1e-4: (1, 30, 1e-5, 7e-5), 1e-6: (1, 34, 1e-7, 6e-7)}


def _ours(workload, **keywords):
    return process("feedback_workloads.py", workload, json.dumps(keywords))


def feedback_cost():
    """Time each loop, and the same run with the loop's drive given as a spline."""
    header("case", "to t", "feedback: s", "given drive: s", "ratio", "difference")
    ratios = []
    for name, end in _ours("ends")["ends"].items():
        run = _ours("against_given_drive", name=name)
        ratios.append(run["seconds"] / run["given"])
        row(name, end, run["seconds"], run["given"], ratios[-1], f"{run['difference']:.0e}")
    verdict("feedback, in runs under the same drive given beforehand", max(ratios), most=3)


def feedback_tkwant():
    """Time the reference circuit here and in tkwant, at no larger error."""
    if not TKWANT.exists():
        raise SystemExit("tkwant is not installed; `make benchmark` builds it.")
    header("aim", "tkwant: s", "error", "swpa: s", "error", "tol", "ratio")
    for aim, settings in TKWANT_SETTINGS.items():
        peer = process("peer_tkwant_feedback.py", REFERENCE / "beyond/circuit.json", *settings, python=TKWANT)
        for tol in (1e-2, 1e-3, 1e-4, 1e-5, 1e-6, 1e-7):
            if (ours := _ours("reference_circuit", tol=tol))["error"] <= peer["error"]:
                break
        ratio = peer["seconds"] / ours["seconds"]
        row(aim, peer["seconds"], peer["error"], ours["seconds"], ours["error"], tol, ratio)
    verdict(f"times faster than tkwant on the RC circuit, at an error of {aim:g}", ratio, least=50)
