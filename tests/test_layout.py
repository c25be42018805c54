"""Imports run one way, and no module reads another's private attributes."""

import ast
import re

import pytest
from helpers import ROOT

CORE = sorted((ROOT / "src/sspcx").rglob("*.py"))
ADAPTERS = sorted((ROOT / "adapters").rglob("*.py"))
LAYERS = [
    ["_domain"],
    ["_engine"],
    ["_numerics"],
    ["_probes", "_surrogates"],
    ["_trust_region"],
    ["_strategies"],
    ["_storage"],
    ["_ask_tell"],
    ["_optimizer", "_replica", "hosting", "plans"],
    ["_running"],
    ["_picture"],
    ["cec2005"],
    ["__init__"],
    ["benchmark"],
    ["__main__"],
]
PYTHONS_OWN = ("_asdict", "_fields", "_make", "_replace", "_exit", "_current_frames")  # documented
LEVEL = {part: level for level, parts in enumerate(LAYERS) for part in parts}


def nodes(path):
    return ast.walk(ast.parse(path.read_text("utf-8")))


def imports(path):
    for node in nodes(path):
        if isinstance(node, ast.ImportFrom):
            yield from (f"{node.module}.{alias.name}".split(".") for alias in node.names)
        elif isinstance(node, ast.Import):
            yield from (alias.name.split(".") for alias in node.names)


def private_names_in_strings(path):
    """Yield calls such as getattr(pool, "_size") and getattr(pool, f"_{name}")."""
    for node in nodes(path):
        if isinstance(node, ast.Call) and ast.unparse(node.func) in ("getattr", "setattr"):
            name = ast.unparse(node.args[1])
            if re.match(r"f?'_(?!_|fields')", name) and ast.unparse(node.args[0]) != "self":
                yield ast.unparse(node)


@pytest.mark.parametrize("path", CORE, ids=lambda path: str(path.relative_to(ROOT / "src/sspcx")))
def test_a_module_of_the_core(path):
    own = LEVEL[path.relative_to(ROOT / "src/sspcx").parts[0].removesuffix(".py")]
    for package, *parts in imports(path):
        assert not package.startswith("sspcx_")
        if package == "sspcx":
            assert LEVEL[parts[0] if parts else "__init__"] <= own, parts
    private = [
        ast.unparse(node)
        for node in nodes(path)
        if isinstance(node, ast.Attribute)
        and node.attr.startswith("_")
        and node.attr not in PYTHONS_OWN
        and not node.attr.endswith("__")
        and ast.unparse(node.value) not in ("self", "optimizer", "results")
    ]
    assert private == []
    assert path.name == "pool_settings.py" or [*private_names_in_strings(path)] == []


def test_only_the_public_faces_lie_in_the_root():
    loose = {path.stem for path in (ROOT / "src/sspcx").glob("*.py")}
    assert loose == {"__init__", "__main__", "_optimizer", "_replica", "hosting", "plans"}


def test_the_tests_have_the_same_folders():
    folders = {path.parent.name.lstrip("_") for path in (ROOT / "src/sspcx").glob("*/__init__.py")}
    assert folders <= {path.parent.name for path in (ROOT / "tests").glob("*/test_*.py")}


def test_surrogates_know_only_arrays():
    for path in (ROOT / "src/sspcx/_surrogates").glob("*.py"):
        for package, *parts in imports(path):
            if package == "sspcx" and parts[0] not in ("_surrogates", "_numerics"):
                assert parts[1] in ("types", "least_distance")


def test_adapters_use_the_public_core_and_not_each_other():
    shared = {
        "_domain.grid": ["sspcx_optuna"],
        "_domain.notices": ["sspcx_nevergrad", "sspcx_scipy"],
        "_running.checked": ["sspcx_scipy"],
        "_running.judged": ["sspcx_nevergrad", "sspcx_optuna", "sspcx_pymoo"],
        "_strategies.branches": ["sspcx_nevergrad", "sspcx_optuna"],
    }
    for path in ADAPTERS:
        for package, *parts in imports(path):
            assert not package.startswith("sspcx_") or package == path.parent.name
            if package == "sspcx" and any(part.startswith("_") for part in parts):
                assert path.parent.name in shared.get(".".join(parts[:2]), ())


def test_only_the_comparisons_import_suites():
    importers = {
        path.stem
        for path in (ROOT / "benchmarks").rglob("*.py")
        if any(parts[:2] == ["benchmarks", "suites"] for parts in imports(path))
    }
    assert importers == {"ablation", "short"}
