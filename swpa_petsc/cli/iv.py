"""`swpa iv`."""

from argparse import Namespace
from functools import partial
from typing import Any

import numpy as np

from ..errors import InputError
from ..linalg.ranks import on_root, shared_out, together
from ..model.ring import Ring
from ..results.csv_file import write_csv
from ..runfile.run import RunFile
from ..stationary.theory import Stationary
from .shared import check_outputs, parse_values, start


def iv(options: Namespace) -> int:
    world, file = start(options.file)
    table, picture = options.csv or f"{file.path.stem}-iv.csv", options.plot or f"{file.path.stem}-iv.png"
    with together(world):
        default = np.linspace(0, 2 * file.system.energy_unit, 41).tolist()
        biases, shares = parse_values(options.values) if options.values else default, _shares(file)
    on_root(world, lambda: check_outputs(options.file, [table], picture, options.overwrite))
    rows = shared_out(world, [partial(_currents, file, shares, bias) for bias in biases])

    def write() -> None:
        from ..plots import save, traces

        labels, values = list(rows[0]), np.array([list(row.values()) for row in rows])
        write_csv(table, ["bias", *labels], np.column_stack([biases, values]).tolist())
        save(
            traces.draw_columns(
                np.array(biases), "bias (energy)", values, labels, ["energy/ħ"] * len(labels), file.title
            ),
            picture,
        )
        print(f"{len(biases)} biases; wrote {table}, {picture}")

    on_root(world, write)
    return 0


def _shares(file: RunFile) -> dict[str, float]:
    """Each biased lead's part of the bias. Several keep their ratios, and the bias is their spread."""
    if isinstance(file.system, Ring):
        return {"bias": 1.0}
    leads = file.system.leads
    if len(leads) < 2:
        raise InputError("A current against bias needs at least two leads.")
    biased = [k for k, lead in enumerate(leads) if lead.bias is not None]
    if len(biased) < 2:
        return {f"leads.{(biased or [0])[0]}.bias": 1.0}
    finals: list[Any] = [lead.bias.final() if lead.bias else 0.0 for lead in leads]
    if None in finals or not np.ptp(finals):
        raise InputError("Several leads are biased, but their final values do not say how to share the bias.")
    return {f"leads.{k}.bias": finals[k] / np.ptp(finals) for k in biased}


def _currents(file: RunFile, shares: dict[str, float], bias: float) -> dict[str, float]:
    system = file.changed({key: share * bias for key, share in shares.items()}).system
    if any(drive.final() is None for drive in system.drives):
        raise InputError("A drive of this run file never settles, so there is no stationary current.")
    theory = Stationary(system, **{key: file.settings[key] for key in ("mu", "kT") if key in file.settings})
    inflow = theory.lead_currents()
    currents = {f"into lead {k}": inflow[k] for k in range(len(inflow) == 2, len(inflow))}
    return currents | (theory.measure(system.branches()) if isinstance(system, Ring) else {})
