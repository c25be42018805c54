"""The report: report.md, and one picture a dimension."""

from __future__ import annotations

from sspcx.benchmark import _tables
from sspcx.benchmark._graphs import draw_convergence
from sspcx.benchmark._results import ResultsFile

_SOURCES = (
    '"Paper" is Sinha, Tiwari and Deb (2005), whose runs did not enforce bounds; IPOP-CMA-ES is '
    "from Auger and Hansen (2005). Comparisons allow 1%, and count errors under 1e-8 as 1e-8."
)


def _describe(results: ResultsFile) -> str:
    settings, releases = results.settings, " and ".join(results.releases())
    options = ", ".join(f"{name}={value}" for name, value in settings.options.items())
    strategy = {
        "paper": "`Classic` with the paper's Table 1 settings",
        "classic": f"`Classic({options})`",
        "default": "the default strategy, `Adaptive()`",
    }[settings.strategy]
    return (
        f"Written by the `sspcx` command, release {releases}, from `{results.path.name}`: "
        f"{strategy}, bounds {'' if settings.bounds else 'not '}enforced, "
        f"{settings.budget:,}·D evaluations a run, seed {settings.seed}."
    )


def write_report(results: ResultsFile) -> str:
    """Write the report beside the results, and return a summary of it."""
    folder = results.path.parent
    parts, summary = ["# CEC-05 report", _describe(results), _SOURCES], []
    for dim, outcomes in results.outcomes().items():
        picture = f"convergence-d{dim}.png"
        draw_convergence(dim, outcomes, folder / picture)
        comparison = _tables.comparison(dim, outcomes, results.settings.strategy == "paper")
        summary += [f"D = {dim}", comparison.partition("\n\n")[0]]
        parts += [
            *(f"## D = {dim}", comparison, f"![Convergence at D = {dim}]({picture})"),
            *(f"### Errors, D = {dim}", _tables.errors(dim, outcomes)),
            *(f"### Evaluations to accuracy, D = {dim}", _tables.evaluations(dim, outcomes)),
            *(f"### Normalised mean error, D = {dim}", _tables.normalised(dim, outcomes)),
        ]
    note = "Processor seconds on F3. Ours are of Python, the paper's of C on a 1 GHz Pentium III."
    parts += ["## Complexity", note, _tables.complexity(results)]
    if len(results.releases()) > 1 and results.settings.strategy == "default":
        summary.append("These runs are of several releases, between which Adaptive may differ.")
    report = folder / "report.md"
    report.write_text("\n\n".join(parts) + "\n", encoding="utf-8")
    return "\n".join([*summary, f"Report: {report}"])
