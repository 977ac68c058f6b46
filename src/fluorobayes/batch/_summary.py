"""`summary.csv`: a row an input."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from fluorobayes import io
from fluorobayes.batch._jobs import Job
from fluorobayes.batch._work import Outcome
from fluorobayes.inference import Table

Done = Sequence[tuple[Job, Outcome]]


def estimate_units(done: Done) -> dict[str, str]:
    """The unit of each estimate that any job has, the main estimate first."""
    estimates = (outcome.get("estimates", {}) for _, outcome in done)
    return {name: estimate["unit"] for each in estimates for name, estimate in each.items()}


def estimate_values(done: Done, name: str, part: str = "value") -> np.ndarray:
    """One estimate of every job, NaN where it has none."""
    found = [outcome.get("estimates", {}).get(name, {}).get(part) for _, outcome in done]
    return np.array(found, dtype=float)


def write_summary(out: Path, done: Done) -> None:
    """Write the rows of the jobs that have ended."""
    rows = [
        {
            "input": "; ".join(map(str, job.paths)),
            "status": "failed" if "reason" in outcome else "ok",
            "reason": outcome.get("reason", ""),
            "group": job.group,
            "folder": "" if "reason" in outcome else job.folder.name,
            "converged": str(outcome.get("converged", "")),
            "trust": outcome.get("trust", ""),
        }
        for job, outcome in done
    ]
    columns: dict[str, Any] = {name: [row[name] for row in rows] for name in rows[0]}
    for name in estimate_units(done):
        columns[name] = estimate_values(done, name)
        columns |= {f"{name}_{end}": estimate_values(done, name, end) for end in ("low", "high")}
    columns["warnings"] = [" ".join(outcome.get("warnings", ())) for _, outcome in done]
    io.write_table(out / "summary.csv", Table(columns, "summary"))
