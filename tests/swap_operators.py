"""Put wrong operators into the kernels, one at a time, and count those that their tests catch.

python tests/swap_operators.py 100 [SEED]    # so many, drawn at random; each takes a few seconds
"""

import ast
import os
import random
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

ROOT = Path(__file__).parent.parent
FOLDERS = ("numerics", "probes", "surrogates", "trust_region")
SWAPS = {ast.Add: ast.Sub, ast.Sub: ast.Add, ast.Mult: ast.Div, ast.Div: ast.Mult}
SWAPS |= {ast.Pow: ast.Mult, ast.FloorDiv: ast.Mult}


def operations(tree):
    nodes = (node for node in ast.walk(tree) if isinstance(node, ast.BinOp | ast.AugAssign))
    return [node for node in nodes if type(node.op) in SWAPS]


def is_caught(source, path, number):
    original = path.read_text("utf-8")
    tree = ast.parse(original)
    node = operations(tree)[number]
    node.op = SWAPS[type(node.op)]()
    path.write_text(ast.unparse(tree), "utf-8")
    tests = [f"tests/{name}" for name in sorted(FOLDERS, key=lambda name: name not in str(path))]
    command = [sys.executable, "-B", "-m", "pytest", "-xq", "-p", "no:cacheprovider", *tests]
    environment = os.environ | {"PYTHONPATH": str(source), "PYTEST_DISABLE_PLUGIN_AUTOLOAD": "1"}
    try:
        subprocess.run(
            command, cwd=ROOT, env=environment, capture_output=True, timeout=60, check=True
        )
    except subprocess.SubprocessError:
        return True
    finally:
        path.write_text(original, "utf-8")
    print(f"missed {path.name}:{node.lineno}: {ast.unparse(node)}", flush=True)
    return False


def main(count, seed=0):
    with tempfile.TemporaryDirectory() as folder:
        source = shutil.copytree(
            ROOT / "src", Path(folder, "src"), ignore=shutil.ignore_patterns("*.pyc")
        )
        paths = sorted(path for name in FOLDERS for path in source.glob(f"sspcx/_{name}/*.py"))
        sites = [
            (p, i) for p in paths for i in range(len(operations(ast.parse(p.read_text("utf-8")))))
        ]
        caught = sum(is_caught(source, *site) for site in random.Random(seed).sample(sites, count))
    print(f"{caught} of {count} caught, out of {len(sites)} possible swaps")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
