"""Tune a program that reads an input file and writes an output file, and that crashes and hangs.

Each evaluation gets a folder of its own. runs.csv gets a row for each, and a second call starts
from those rows. It needs the extra `isolate`.
"""

import subprocess
import sys
import tempfile
from pathlib import Path

import sspcx

# It stands in for your solver, which diverges at high speed and hangs when the gap is narrow.
SOLVER = """
import time
speed, gap = map(float, open("input.txt").read().split())
assert speed < 9, "diverged"
time.sleep(600 if gap < 0.3 else 0)
print(3 + (speed - 7) ** 2 + 20 * (gap - 0.1 * speed) ** 2, file=open("output.txt", "w"))
"""


def energy(x):
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        (folder / "input.txt").write_text(f"{x[0]:.17g} {x[1]:.17g}")
        subprocess.run([sys.executable, "-c", SOLVER], cwd=folder, capture_output=True, check=True)
        return float((folder / "output.txt").read_text())


result = sspcx.minimize(
    energy,
    bounds=[(1, 10), (0.1, 2)],
    budget=40,
    workers=2,
    isolate=True,
    timeout=3,
    catch=subprocess.CalledProcessError,
    record="runs.csv",
    earlier="runs.csv",
)
print(f"best value {result.fun:.4f} at {result.x.round(3)}; {result.nfail} evaluations failed")
