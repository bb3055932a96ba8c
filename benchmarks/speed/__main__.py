import argparse
import importlib
import platform
import warnings
from pathlib import Path

from bayesfmr.core.limits import available_cores

GROUPS = {
    "bootstrap": "bootstraps.gaussian",
    "student": "bootstraps.student",
    "study": "bootstraps.default_study",
    "iteration": "em.iteration",
    "latent-classes": "em.latent_classes",
    "ratio-test": "em.ratio_test",
    "mixed": "em.mixed_columns",
    "sampling": "sampling.effective_draws",
    "classify": "sampling.checked_rows",
    "review": "sampling.waits_of_a_review",
    "rows": "large.many_rows",
    "wide": "large.many_clusters_or_columns",
    "columns": "large.more_columns_than_rows",
    "modes": "large.true_modes",
    "growth": "large.growth",
    "real": "real.real_tables",
    "command": "startup.command",
    "earlier": "earlier.earlier",
}

parser = argparse.ArgumentParser(prog="python -m benchmarks.speed", description="Speed ratios.")
parser.add_argument("groups", nargs="*", help=f"any of {', '.join(GROUPS)}; all by default")
parser.add_argument("--rounds", type=int, default=3)
parser.add_argument("--tables", type=Path, help="a folder of labelled tables, for `real`")
parser.add_argument("--earlier", type=Path, help="another checkout, for `earlier`")
arguments = parser.parse_args()
if unknown := set(arguments.groups) - set(GROUPS):
    parser.error(f"unknown group: {', '.join(sorted(unknown))}")

warnings.simplefilter("ignore")
print(f"{platform.machine()}, {available_cores()} cores, Python {platform.python_version()}\n")
print("| work | median | range | target | detail |\n|---|---|---|---|---|")
for group in arguments.groups or GROUPS:
    module, function = GROUPS[group].split(".")
    measure = getattr(importlib.import_module(f"{__package__}.{module}"), function)
    folders = {"real": [arguments.tables], "earlier": [arguments.earlier]}.get(group, [])
    for row in measure(arguments.rounds, *folders):
        print(row, flush=True)
