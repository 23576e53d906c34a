"""How far two result folders of one command differ."""

import json

import numpy as np

from tests.sbml_suite import read_columns

# Beside `run` on every config.
COMMANDS = {
    "check-matrix": "check configs/double_zero.yaml",
    "check-reactions": "check configs/npzd.yaml",
    "stability-alone": "stability --alpha 0.5 --alpha 2 --scheme geco1 --no-plots",
    "stability-matrix": "stability configs/two_species.yaml --scheme mprk22ncs(0.5) --no-plots",
    "convergence": "convergence configs/real.yaml --alpha 1 --no-plots",
    "compare": "compare configs/sir.yaml --rtol 1e-3 --dt 0.1 --no-plots",
    "basin": "basin configs/real.yaml --alpha 1 --samples 10 --no-plots",
    "reproduce": "reproduce --no-plots",
}


def summary_in(folder):
    return json.loads((folder / "summary.json").read_text())


def deviations(stored, new):
    """For each column of a run's tables, the largest difference in units of the column's peak."""
    found = {}
    for old, now in zip(summary_in(stored)["runs"], summary_in(new)["runs"], strict=True):
        tables = [(old["trajectory"], now["trajectory"])]
        for key in ("table", "quantiles") if "ensemble" in old else ():
            tables.append((old["ensemble"][key], now["ensemble"][key]))
        for old_path, new_path in tables:
            columns = read_columns(new / new_path)
            for name, values in read_columns(stored / old_path).items():
                peak = np.abs(values).max() or 1.0
                found[old_path, name] = float(np.abs(columns[name] - values).max() / peak)
    return found
