"""`bayesfmr study`."""

import json
from argparse import Namespace
from fnmatch import fnmatchcase
from pathlib import Path
from typing import Any

from bayesfmr import study
from bayesfmr.cli.messages import note, print_json
from bayesfmr.core.errors import listing
from bayesfmr.io.tables import check_outputs
from bayesfmr.study.runner import named_counts
from bayesfmr.study.scenario import Scenario
from bayesfmr.study.toml import NAMED_EM, read_toml

_PASSED_ON = "methods", "seed", "n_bootstrap", "confidence", "n_jobs", "scheduler"


def run(args: Namespace) -> int:
    scenarios, settings = _source(args.source)
    counts = named_counts(settings.get("datasets", {})) | (args.datasets or {})
    if args.scenarios is not None:
        chosen = _matching(scenarios, args.scenarios)
        left_out = {one.name for one in scenarios if one not in chosen}
        scenarios, counts = chosen, {name: n for name, n in counts.items() if name not in left_out}
    given = {name: getattr(args, name) for name in _PASSED_ON}
    given |= {"datasets": counts, "em": NAMED_EM.get(args.em)}
    settings |= {name: value for name, value in given.items() if value is not None}
    out = Path(args.out)
    if out.is_file():
        raise ValueError(f"{out} is a file. Give the name of a folder.")
    out.mkdir(parents=True, exist_ok=True)
    own = [out / name for name in ("study.nc", "study.csv", "study-settings.json")]
    check_outputs([*own, args.report], [args.source])

    dataset = study.run(scenarios, folder=out, **settings)
    files = study.write(dataset, out, args.figures or ["png"])
    if args.report is not None:
        study.report(dataset, args.report)
        files.append(Path(args.report))
    if args.json:
        record = {
            "settings": json.loads(dataset.attrs["settings"]),
            "results": study.to_frame(dataset).to_dict("records"),
            "overview": study.overview(dataset).reset_index().to_dict("records"),
            "conclusions": study.conclusions(dataset),
            "files": [str(path) for path in files],
        }
        print_json(record)
    else:
        print(study.table(dataset))
    note(*(f"Wrote {path}" for path in files))
    return int((dataset["datasets"] == 0).any())  # some method failed on every data set


def _source(source: str) -> tuple[list[Scenario], dict[str, Any]]:
    if source == "paper":
        return study.paper(), {"em": NAMED_EM["paper"], "datasets": 100}
    if source in ("stress", "misspecified", "mixed"):
        return getattr(study, source)(), {}
    if not Path(source).is_file():
        raise ValueError(
            f"{source!r} is not paper, stress, misspecified, mixed or a TOML file that exists"
        )
    return read_toml(source)


def _matching(scenarios: list[Scenario], patterns: list[str]) -> list[Scenario]:
    def matches(scenario: Scenario, pattern: str) -> bool:
        names = scenario.name, scenario.group
        return pattern in names or any(fnmatchcase(name, pattern) for name in names)

    for pattern in patterns:
        if not any(matches(one, pattern) for one in scenarios):
            groups = dict.fromkeys(one.group for one in scenarios if one.group)
            raise ValueError(
                f"no scenario or group matches {pattern!r}. The groups are "
                f"{listing(groups, 12) or 'unnamed'}; the scenarios are "
                f"{listing((one.name for one in scenarios), 60)}"
            )
    return [one for one in scenarios if any(matches(one, pattern) for pattern in patterns)]
