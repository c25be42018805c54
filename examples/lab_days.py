"""A day in the lab: read the table, tell it, ask for the next mixtures, and append them.

No process keeps running, and the table is the only state. Needs pandas.
"""

import tempfile
from pathlib import Path

import pandas as pd
from scipy.optimize import LinearConstraint

import sspcx

RECIPE = {
    "resin": sspcx.Real(0.2, 0.8),
    "hardener": sspcx.Real(0.1, 0.5),
    "filler": sspcx.Real(0, 0.5),
    "hours": sspcx.Real(0.5, 48, log=True),
    "mould": sspcx.Choice(["steel", "silicone"]),
}
WHOLE = LinearConstraint([1, 1, 1, 0, 0], 1, 1, keep_feasible=True)  # the shares sum to one


def plan_the_day(path: Path) -> None:
    optimizer = sspcx.Optimizer(
        RECIPE, objectives=["strength"], maximize=True, constraints=WHOLE, seed=0
    )
    table = pd.read_csv(path)
    optimizer.tell(table)
    batch = pd.DataFrame(optimizer.ask(4)).round(3)
    pd.concat([table, batch]).to_csv(path, index=False)


def work_at_the_bench(path: Path) -> None:
    """Stand in for you: measure the new rows, and type in three digits."""
    table = pd.read_csv(path)
    flaws = table.eval(
        "9 * (hardener / resin - 0.5)**2 + 8 * (filler - 0.25)**2 + log(hours / 8)**2 / 9"
    )
    table["strength"] = (3 - flaws - 0.3 * (table.mould == "silicone")).round(2)
    table.to_csv(path, index=False)


with tempfile.TemporaryDirectory() as folder:
    notebook = Path(folder, "mixtures.csv")
    notebook.write_text(",".join([*RECIPE, "strength", "notes"]) + "\n")
    for _ in range(15):
        plan_the_day(notebook)
        work_at_the_bench(notebook)
    best = pd.read_csv(notebook).nlargest(3, "strength")

print(best.round(3).to_string(index=False))
print(f"best value {best.strength.max()}")
