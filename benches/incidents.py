"""The rows of scripts/bench for incidents: what detection costs, how soon it tells, and its memory.

All but the first need root, for a veth pair in a network namespace of their own.
"""

import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager
from ipaddress import IPv4Address
from pathlib import Path

from probe import ask, cpus, pinned_cores, pinned_port, running
from table import Goal, Table

LINK = "--model link --flows 20k --no-offload"
# The packets that fill the default history, and the rate of the link on the veth pair.
FULL = 4_000_000
RATE = 100_000
CALM_SECONDS = 60
TRIALS = 5
VICTIMS = 1000


def thread_seconds(pid: int, name: str) -> float:
    """The CPU time of the threads with this name."""
    tasks = Path(f"/proc/{pid}/task").iterdir()
    own = [task for task in tasks if (task / "comm").read_text().strip() == name]
    return sum(int((task / "schedstat").read_text().split()[0]) for task in own) / 1e9


def resident_mib(pid: int) -> float:
    pages = int(Path(f"/proc/{pid}/statm").read_text().split()[1])
    return pages * os.sysconf("SC_PAGE_SIZE") / 2**20


def calm_cost(table: Table, name: str, pid: int, path: Path, seconds: int) -> None:
    first = ask(path, {"cmd": "status"})["status"]["epoch"]
    before = thread_seconds(pid, "incidents")
    time.sleep(seconds)
    percent = 100 * (thread_seconds(pid, "incidents") - before) / seconds
    reports = ask(path, {"cmd": "since", "epoch": first})["reports"]
    # An epoch that is on time ends on a whole second.
    late = sum("." in report["end"] for report in reports)
    rate = sum(report["totals"]["packets"] for report in reports) / len(reports) / 1e6
    found = len(ask(path, {"cmd": "incidents"})["answers"])
    notes = f"{rate:.2g} Mpps, {found} incidents"
    table.limit(f"Detection, full history, {name}", percent, Goal(10), "% of a core", notes)
    table.limit("The same", late, Goal(0), "late epochs", f"of {len(reports)}")


@contextmanager
def namespace() -> Iterator[list[str]]:
    """The start of a command in a namespace in which `wire` is cabled to `tap`."""
    script = (
        "echo 1 >/proc/sys/net/ipv6/conf/default/disable_ipv6;"
        "ip link add wire type veth peer name tap && ip link set wire up && ip link set tap up;"
        "echo ready; exec cat"
    )
    command = ["unshare", "--net", "sh", "-c", script]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as holder:
        assert holder.stdout and holder.stdout.readline()
        yield ["nsenter", "--net", "--target", str(holder.pid)]


@contextmanager
def replaying(inside: list[str], capture: Path, rate: int) -> Iterator[None]:
    """Sends `capture` over and over, from the RX core's CPU, which has little else to do."""
    sender = ["taskset", "-c", str(cpus()[1]), "tcpreplay", "--quiet", "--timer=nano", "--loop=0"]
    command = [*inside, *sender, f"--pps={rate}", "--pps-multi=100", "--intf1=wire", str(capture)]
    with subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL) as process:
        try:
            yield
        finally:
            process.kill()


def generate(program: Path, capture: Path, flags: str) -> Path:
    subprocess.run([program, "gen", capture, "--snap", "96", *flags.split()], check=True)
    return capture


def floods(program: Path, capture: Path, victims: list[IPv4Address]) -> Path:
    """A second of 20,000 packets, shared among the `victims`, with one packet of a link."""
    attacks = [f"--attack ntp,to={it},rate={20_000 // len(victims)}pps" for it in victims]
    return generate(program, capture, f"--packets 1 --rate 1pps {' '.join(attacks)}")


def seconds_to_open(inside: list[str], flood: Path, victim: IPv4Address, path: Path) -> float:
    start = time.monotonic()
    with replaying(inside, flood, 20_000):
        while time.monotonic() < start + 20:
            if any(
                it["victim"] == str(victim) for it in ask(path, {"cmd": "incidents"})["answers"]
            ):
                break
            time.sleep(0.02)
    return time.monotonic() - start


def many_victims(table: Table, inside: list[str], flood: Path, pid: int, path: Path) -> None:
    """The memory in the last third of a flood, beside that in the middle third."""
    sizes = [resident_mib(pid)]
    with replaying(inside, flood, 100 * VICTIMS):
        for _ in range(90):
            time.sleep(1)
            sizes.append(resident_mib(pid))
    middle, last = max(sizes[31:61]), max(sizes[61:])
    found = len(ask(path, {"cmd": "incidents"})["answers"]) - TRIALS
    notes = f"{sizes[0]:.0f} MiB before, {max(sizes):.0f} MiB at most, {found} incidents"
    table.limit(f"{VICTIMS:,} victims: growth in 30 s", last - middle, Goal(32), "MiB", notes)


def on_veth(table: Table, program: Path, folder: Path) -> None:
    packets = FULL + RATE * (CALM_SECONDS + 10)
    link = generate(program, folder / "link.pcap", f"{LINK} --rate {RATE}pps --packets {packets}")
    flags = ["--port", "tap", "--short-frames", "sliced", *pinned_cores()]
    with (
        namespace() as inside,
        running(program, flags, prefix=inside) as (pid, path),
        replaying(inside, link, RATE),
    ):
        time.sleep(FULL / RATE + 5)
        calm_cost(table, "link on a veth pair", pid, path, CALM_SECONDS)
        delays = []
        for trial in range(TRIALS):
            victim = IPv4Address(f"192.{trial}.2.1")
            flood = floods(program, folder / "flood.pcap", [victim])
            # Each flood starts at another point of an epoch.
            time.sleep(3 - time.time() % 1 + trial / TRIALS)
            delays.append(seconds_to_open(inside, flood, victim, path))
        notes = f"the slowest of {TRIALS}; the fastest took {min(delays):.1f} s"
        table.limit("From a flood's start to its incident", max(delays), Goal(3), "s", notes)
        victims = [IPv4Address("32.0.0.1") + number * 0x20101 for number in range(VICTIMS)]
        many_victims(table, inside, floods(program, folder / "flood.pcap", victims), pid, path)


def measure(table: Table, program: Path, capture: Path) -> None:
    with running(program, pinned_port(capture)) as (pid, path):
        time.sleep(15)
        calm_cost(table, "looping port", pid, path, 30)
    if os.geteuid() != 0:
        print("the rows on a veth pair need root, and are left out", file=sys.stderr)
        return
    with tempfile.TemporaryDirectory(dir=capture.parent) as folder:
        on_veth(table, program, Path(folder))
