"""The table that scripts/bench prints, and the targets that its rows have missed."""

import sys
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

Json = dict[str, Any]


@dataclass
class Run:
    mpps: float
    meter: Json = field(default_factory=dict)
    peak_mib: float = 0.0


@dataclass
class Table:
    rounds: int
    missed: list[str] = field(default_factory=list)

    def best(self, runs: list[Callable[[], Run]]) -> list[Run]:
        """Lets the cases take turns, and keeps the best run of each."""
        print(f"measuring {len(runs)} cases {self.rounds} times", file=sys.stderr)
        rounds = [[run() for run in runs] for _ in range(self.rounds)]
        return [max(case, key=lambda run: run.mpps) for case in zip(*rounds, strict=True)]

    def row(self, name: str, result: str, ratio: str = "", goal: str = "", notes: str = "") -> None:
        print(f"| {name} | {result} | {ratio} | {goal} | {notes} |", flush=True)

    def verdict(self, name: str, target: str, is_met: bool) -> str:
        if is_met:
            return target
        self.missed.append(name)
        return f"{target}, missed"

    def compare(
        self, name: str, run: Run, peer: tuple[str, Run], least: float | None, notes: str = ""
    ) -> None:
        ratio = run.mpps / peer[1].mpps
        verdict = self.verdict(name, str(least), ratio >= least) if least else ""
        self.row(name, f"{run.mpps:.1f} Mpps", f"{ratio:.2f} × {peer[0]}", verdict, notes)

    def limit(self, name: str, value: float, most: int, unit: str, notes: str = "") -> None:
        verdict = self.verdict(name, f"{most} {unit}", value <= most)
        self.row(name, f"{value:.1f} {unit}", "", verdict, notes)
