"""The rows of scripts/bench for `flowsieve run`, beside testpmd on the same virtual port."""

import os
import re
import statistics
import subprocess
import sys
import time
from pathlib import Path

from probe import ask, looping_port, pinned_port, running
from table import Json, Run, Table


def testpmd(port: str, cpus: list[int]) -> Run:
    command = ["dpdk-testpmd", f"--lcores=0@{cpus[0]},1@{cpus[1]}", f"--vdev={port}"]
    command += ["--no-huge", "-m", "512", "--no-pci", "--no-shconf", "--no-telemetry", "--"]
    command += ["--forward-mode=rxonly", "--total-num-mbufs=32768", "--stats-period=1"]
    # Its buffers back to back, as ours are. A page for each would halve its rate.
    command += ["--mp-alloc=anon", "--no-iova-contig"]
    stopped = ["timeout", "--signal=INT", "11", *command]
    output = subprocess.run(stopped, capture_output=True, text=True, check=False)
    rates = [int(rate) for rate in re.findall(r"Rx-pps: +(\d+)", output.stdout)]
    if len(rates) < 4:
        sys.exit(f"testpmd gave no rates:\n{output.stderr}")
    return Run(statistics.median(rates[1:]) / 1e6)


def measure(table: Table, program: Path, capture: Path) -> None:
    cpus, port = sorted(os.sched_getaffinity(0))[:2], looping_port(capture)
    statuses: list[Json] = []
    reports: list[Json] = []

    def probe() -> Run:
        with running(program, pinned_port(capture)) as (_, socket):
            time.sleep(1)
            for _ in range(6):
                time.sleep(1)
                statuses.append(ask(socket, {"cmd": "status"})["status"])
            own = ask(socket, {"cmd": "since", "epoch": 0})["reports"]
        reports.extend(own)
        return Run(statistics.median(report["totals"]["frames"] for report in own[1:]) / 1e6)

    peer, ours = table.best([lambda: testpmd(port, cpus), probe])
    dropped = sum(report["loss"]["samples"] for report in reports)
    load = statistics.median(status["cores"][1]["load"] for status in statuses)
    table.row("`dpdk-testpmd`, rxonly", f"{peer.mpps:.1f} Mpps")
    notes = f"{dropped} samples dropped, server load {load:.0%}"
    table.compare("`run`, default meter and sample", ours, ("testpmd", peer), 0.75, notes)
    swaps = [status["cores"][0]["swap_microseconds"] for status in statuses]
    notes = f"the longest of {len(swaps)}; median {statistics.median(swaps):.1f} µs"
    table.limit("Epoch swap on the RX core", max(swaps), 69, "µs", notes)
    meter = statuses[0]["meters"][0]
    table.limit("Default meter, hot state", meter["hot_bytes"] / 2**10, 512, "KiB")
    table.limit("Default meter, in all", meter["memory_bytes"] / 2**20, 64, "MiB")
    server = ["cargo", "bench", "--quiet", "--locked", "--features=internals", "--bench=server"]
    rate = float(subprocess.check_output(server)) / 1e6
    table.row("One server core", f"{rate:.1f}M samples/s", notes="every sample a new flow")
