"""The report of a simulation study."""

import json

import pandas as pd

from drflow.errors import printable
from drflow.report.files import as_csv, as_records
from drflow.report.template import template
from drflow.runs.simulation.schema import Simulation
from drflow.software import versions

ALWAYS_SHOWN = ("bias", "rmse", "mae", "coverage")


def simulation_files(table: pd.DataFrame, simulation: Simulation) -> dict[str, bytes]:
    shown = table if "verdict" in table else table.assign(published=float("nan"), verdict="")
    compared = shown[shown["verdict"].isin(["agrees", "differs"])]
    differing = compared[compared["verdict"] == "differs"]
    verdict = f"{simulation.replicates:,} replicates of each scenario."
    if len(compared):
        verdict += f" {len(compared) - len(differing)} of {len(compared)} compared cells are within their tolerance."
    metrics = list(dict.fromkeys([*ALWAYS_SHOWN, *shown.dropna(subset="published")["metric"]]))
    html = template("simulation.html").render(
        simulation=simulation, verdict=verdict, cells=shown, metrics=metrics, differing=differing, packages=versions()
    )
    lines = [
        f"  differs: {row.scenario}, {row.estimator}, {row.metric}: {row.value:.3g}, published {row.published:g}"
        for row in differing.itertuples()
    ]
    summary = printable("\n".join([simulation.title, verdict, *lines]))
    return {
        "report.html": html.encode(),
        "summary.txt": summary.encode(),
        "simulation.csv": as_csv(table),
        "record.json": json.dumps({"simulation": as_records(table)}).encode(),
    }
