"""Prints the newest asv results as Markdown tables, one for each file of benchmarks."""

import json
import math
from itertools import groupby, product
from pathlib import Path

RESULTS = Path(__file__).parent / ".asv" / "results"


def rounded(value: float | None) -> str:
    if value is None:
        return "failed"
    if math.isnan(value):
        return "skipped"
    return f"{float(f'{value:.3g}'):,.0f}" if abs(value) >= 1000 else f"{value:.3g}"


def place(name: str) -> tuple[str, int]:
    """Where a benchmark is written, so that the rows come in the order of the source."""
    area, group, method = name.split(".")
    source = (Path(__file__).parent / "benchmarks" / f"{area}.py").read_text("utf-8")
    return area, source.index(f"def {method}(", source.index(f"class {group}:"))


def main() -> None:
    described = json.loads((RESULTS / "benchmarks.json").read_text())
    runs = [path for path in RESULTS.glob("*/*.json") if path.name != "machine.json"]
    results = json.loads(max(runs, key=lambda path: path.stat().st_mtime).read_text())["results"]
    for area, names in groupby(
        sorted(results.keys() & described.keys(), key=place), lambda name: name.split(".")[0]
    ):
        print(f"\n## {area}\n\n| Case | Measured | Target |\n|---|---|---|")
        for name in names:
            label, _, target = described[name].get("pretty_name", name).rpartition(" | ")
            cases = list(product(*described[name]["params"]))
            for case, value in zip(cases, results[name][0] or [None] * len(cases), strict=True):
                variant = f" ({', '.join(part.strip(chr(39)) for part in case)})" if case else ""
                print(f"| {label}{variant} | {rounded(value)} {described[name]['unit']} | {target} |")


if __name__ == "__main__":
    main()
