"""The measurements behind scripts/bench. Each ratio compares runs that took turns, best of N."""

import argparse
import json
import math
import os
import statistics
import subprocess
import sys
import tempfile
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import asking
import incidents
import live
from table import Goal, Json, Run, Table

PASSES = 7
ZIPF = "--flows 1M"
FOUR = "--meter s3 --meter s3,key=dst,unit=packets --meter s3,key=src/24/48 --meter hll"
INNER = "--tunnels inner"
IMIX = "--size imix --snap 128"
# Each with the flags of `gen`, and its goal as a ratio to plain traffic.
CLIFFS = [
    ("Every packet a new flow", "--model flood", Goal(0.7)),
    ("10M flows", "--flows 10M", Goal(0.8)),
    ("VLAN tag", f"{ZIPF} --vlan 7", Goal(0.7)),
    ("IPv6", f"{ZIPF} --ipv6 100%", Goal(0.5)),
    ("IMIX, 128 bytes kept", f"{ZIPF} {IMIX}", Goal(0.55)),
    (
        "The same, 30% IPv6, 20% tagged",
        f"{ZIPF} {IMIX} --ipv6 30% --vlan 7 --tagged 20%",
        Goal(0.5, 0.75),
    ),
]
SKETCHES = {
    "sample-hold": Goal(1.4, 1.9),
    "multistage": Goal(0.65, 0.9),
    "rate": Goal(2.5),
    "hatch": Goal(2.2),
    "sred": Goal(2.5),
    "hll": Goal(4.2),
}
TABLES = {"anls,flows=1M,threshold=0.05%": Goal(1.0), "exact,threshold=0.05%": Goal(0.8, 1.0)}


@dataclass
class Capture:
    path: Path
    truth: Json

    def fixed(self, share: float = 0.001) -> str:
        """The flag for `s3` with that share of all passes as a fixed threshold."""
        return f"--meter s3,threshold={round(share * PASSES * self.truth['totals']['bytes'])}"


@dataclass
class Case:
    name: str
    capture: Capture
    flags: str
    goal: Goal
    share: float = 0.001
    passes: int = PASSES

    def notes(self, run: Run) -> str:
        return accuracy(run.meter, self.capture.truth, self.share, self.passes)


def flow_id(flow: Json) -> tuple[object, ...]:
    return tuple(flow[field] for field in ("src", "dst", "proto", "sport", "dport"))


def accuracy(meter: Json, truth: Json, share: float = 0.001, passes: int = PASSES) -> str:
    """Of the flows with `share` of the traffic: how many are listed, and how well."""
    exact = truth["meters"][0]
    if "flows" not in meter or meter.get("algorithm") == "hatch":
        return f"{meter['active_flows']['estimate']:,} flows, of {exact['entries']:,} distinct"
    unit = meter.get("unit", "bytes")
    least = share * truth["totals"][unit]
    large = {flow_id(f): passes * f[unit] for f in exact["flows"] if f[unit] >= least}
    found = [(f, large[flow_id(f)]) for f in meter["flows"] if flow_id(f) in large]
    if not found:
        return f"{len(meter['flows'])} listed, {len(large)} large"
    error = math.sqrt(statistics.fmean((f[unit] / size - 1) ** 2 for f, size in found))
    words = f"{len(found)} of {len(large)} found, {error:.1%} RMS error"
    if "lower" in found[0][0]:
        words += f", {sum(f['lower'] <= size <= f['upper'] for f, size in found)} covered"
    return words


def uncache(path: Path) -> None:
    """The next reading then takes the file from the disk, as an operator's first would."""
    with path.open("rb") as file:
        os.fsync(file)
        os.posix_fadvise(file.fileno(), 0, 0, os.POSIX_FADV_DONTNEED)


def spend(command: list[str]) -> tuple[Json, float, float]:
    """The one line that `command` prints, all its CPU time in seconds, and its peak in MiB."""
    with tempfile.TemporaryFile() as output:
        process = subprocess.Popen(command, stdout=output)
        _, status, usage = os.wait4(process.pid, 0)
        process.returncode = os.waitstatus_to_exitcode(status)
        if process.returncode != 0:
            sys.exit(f"flowsieve failed: {' '.join(command)}")
        output.seek(0)
        (printed,) = map(json.loads, output)
    return printed, usage.ru_utime + usage.ru_stime, usage.ru_maxrss / 1024


class Bench:
    def __init__(self, program: Path, folder: Path, table: Table) -> None:
        self.program, self.folder, self.table = program, folder, table

    @contextmanager
    def capture(self, flags: str, packets: str = "20M") -> Iterator[Capture]:
        """A generated capture, with its exact count."""
        with tempfile.TemporaryDirectory(dir=self.folder) as folder:
            path = Path(folder, "traffic.pcap")
            generate = [str(self.program), "gen", str(path), "--packets", packets, *flags.split()]
            subprocess.run(generate, check=True)
            uncache(path)
            count = [str(self.program), "read", str(path), "--json", *INNER.split()]
            truth = subprocess.check_output([*count, "--meter=exact,threshold=0.01%"])
            yield Capture(path, json.loads(truth))

    def read(self, case: Case) -> Run:
        command = [str(self.program), "read", "--json", *case.flags.split()]
        report, seconds, peak_mib = spend(command + [str(case.capture.path)] * case.passes)
        return Run(report["totals"]["packets"] / seconds / 1e6, report["meters"][0], peak_mib)

    def peer(self, capture: Capture, name: str) -> Run:
        command = [str(self.folder / "file_peers"), name, str(capture.path), str(PASSES)]
        result = json.loads(subprocess.check_output(command, stderr=subprocess.DEVNULL))
        return Run(result["packets"] / result["seconds"] / 1e6, result)

    def against(self, name: str, base: Capture, cases: list[Case]) -> Run:
        """A row for each case, against the peer of that `name` on `base`. Returns the peer's run."""
        readers = [partial(self.read, case) for case in cases]
        peer, *ours = self.table.best([partial(self.peer, base, name), *readers])
        for case, run in zip(cases, ours, strict=True):
            self.table.compare(case.name, run, (f"`rte_{name}`", peer), case.goal, case.notes(run))
        return peer

    def s3(self, base: Capture) -> None:
        cases = [
            Case("Default settings", base, "", Goal(3.0, 4.0)),
            Case("The same, one pass", base, "", Goal(1.8, 2.5), passes=1),
            Case(
                "Share threshold of 0.01%",
                base,
                "--meter s3,threshold=0.01%",
                Goal(1.3, 2.0),
                0.0001,
            ),
            Case("Four meters", base, FOUR, Goal(1.2, 1.8)),
            Case("Fixed threshold of 0.1%", base, base.fixed(), Goal(3.4, 4.5)),
            Case(f"The same, `{INNER}`", base, f"{base.fixed()} {INNER}", Goal(2.6, 3.6)),
        ]
        peer = self.against("member", base, cases)
        self.table.row(
            "`rte_member`", f"{peer.mpps:.1f} Mpps", notes=accuracy(peer.meter, base.truth)
        )
        peer, walk = self.table.best(
            [partial(self.peer, base, name) for name in ("member", "walk")]
        )
        self.table.compare(
            "Only walking the records", walk, ("`rte_member`", peer), None, "the limit"
        )

    def query(self, base: Capture) -> None:
        def ours(flags: str, passes: int) -> Run:
            command = [str(self.program), "query", "--json", *flags.split(), "--from"]
            answer, seconds, _ = spend(command + [str(base.path)] * passes)
            return Run(answer["total"]["packets"] / seconds / 1e6)

        cases = [
            ("`query --from`", "", PASSES, Goal(4.2)),
            ("The same, `--by five-tuple`", "--by five-tuple", PASSES, Goal(3.8)),
            ("The same, one pass", "", 1, Goal(2.0)),
        ]
        queries = [partial(ours, flags, passes) for _, flags, passes, _ in cases]
        peer, *runs = self.table.best([partial(self.peer, base, "member"), *queries])
        for (name, _, _, goal), run in zip(cases, runs, strict=True):
            self.table.compare(name, run, ("`rte_member`", peer), goal)

    def formats(self, base: Capture) -> None:
        pcapng = Capture(base.path.with_suffix(".pcapng"), base.truth)
        subprocess.run(["editcap", "-F", "pcapng", base.path, pcapng.path], check=True)
        os.sync()
        fresh = Case("pcapng, as editcap left it", pcapng, base.fixed(), Goal(0.8))
        self.against("member", base, [fresh])
        uncache(pcapng.path)
        self.against("member", base, [Case("pcapng", pcapng, base.fixed(), Goal(2.9, 3.6))])
        pcapng.path.unlink()
        for name, kind in (("VXLAN", "vxlan"), ("GTP-U", "gtp-u")):
            with self.capture(f"{ZIPF} --tunnel {kind}") as capture:
                case = Case(
                    f"{name}, `{INNER}`", capture, f"{capture.fixed()} {INNER}", Goal(1.7, 2.2)
                )
                self.against("member", base, [case])

    def cliffs(self, base: Capture) -> None:
        usual = Case("plain", base, base.fixed(), Goal(1.0))
        for name, flags, goal in CLIFFS:
            with self.capture(flags) as capture:
                case = Case(name, capture, capture.fixed(), goal)
                plain, run = self.table.best([partial(self.read, it) for it in (usual, case)])
            notes = case.notes(run)
            if name == "10M flows":
                notes += f"; peak memory {run.peak_mib:.0f} MiB, {plain.peak_mib:.0f} MiB at 1M"
            self.table.compare(name, run, ("plain", plain), goal, notes)

    def meters(self, base: Capture) -> None:
        def cases(meters: Mapping[str, Goal]) -> list[Case]:
            return [
                Case(f"`{meter.split(',')[0]}`", base, f"--meter {meter}", goal)
                for meter, goal in meters.items()
            ]

        dedup = Case("`s3`, `--dedup`, one pass", base, "--dedup", Goal(0.3), passes=1)
        self.against("member", base, [*cases(SKETCHES), dedup])
        peer = self.against("hash", base, cases(TABLES))
        plan = [str(self.program), "plan", "--json", "--meter", next(iter(TABLES))]
        anls = json.loads(subprocess.check_output(plan))["meters"][0]
        notes = f"{peer.meter['memory'] / peer.meter['room']:.0f} bytes a flow; `anls` has "
        notes += f"{anls['memory'] / anls['parameters']['flows']:.0f}, for both regions"
        self.table.row("`rte_hash`", f"{peer.mpps:.1f} Mpps", notes=notes)


def main() -> None:
    offline = ["s3", "query", "formats", "cliffs", "meters"]
    parts = ["live", *offline, "asking", "incidents"]
    parser = argparse.ArgumentParser(prog="scripts/bench")
    parser.add_argument("program", type=Path, help=argparse.SUPPRESS)
    parser.add_argument("folder", type=Path, help=argparse.SUPPRESS)
    parser.add_argument("--rounds", type=int, default=5)
    parser.add_argument("--only", action="append", choices=parts)
    arguments = parser.parse_args()
    wanted, table = arguments.only or parts, Table(arguments.rounds)
    bench = Bench(arguments.program.resolve(), arguments.folder.resolve(), table)

    table.row("Case", "Result", "Ratio", "Floor", "Target", notes="Accuracy and notes")
    table.row(*["---"] * 5, notes="---")
    if "live" in wanted:
        live.measure(table, bench.program, bench.folder)
    if on_files := [getattr(bench, name) for name in offline if name in wanted]:
        with bench.capture(ZIPF) as base:
            for part in on_files:
                part(base)
    for name, measure in [("asking", asking.measure), ("incidents", incidents.measure)]:
        if name in wanted:
            with bench.capture(ZIPF, "20k") as capture:
                measure(table, bench.program, capture.path)
    if table.failed:
        sys.exit(f"worse than their floor: {'; '.join(table.failed)}")


if __name__ == "__main__":
    main()
