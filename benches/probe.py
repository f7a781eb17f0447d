"""Starts `flowsieve run` and talks to its socket, for the benchmark and the soak test."""

import json
import os
import socket
import subprocess
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO, Any


def looping_port(capture: Path) -> str:
    return f"net_pcap0,rx_pcap={capture},infinite_rx=1"


def cpus() -> list[int]:
    """The CPU for the control and server cores, and that for RX."""
    return sorted(os.sched_getaffinity(0))[:2]


def pinned_cores() -> list[str]:
    other, rx = cpus()
    return f"--control-core {other} --server-cores {other} --rx-cores {rx}".split()


def pinned_port(capture: Path) -> list[str]:
    return ["--port", looping_port(capture), *pinned_cores()]


def connect(path: Path) -> socket.socket:
    client = socket.socket(socket.AF_UNIX)
    client.settimeout(30)
    client.connect(str(path))
    return client


def ask(path: Path, request: dict[str, Any]) -> dict[str, Any]:
    with connect(path) as client, client.makefile("rb") as replies:
        client.sendall(json.dumps(request).encode() + b"\n")
        reply: dict[str, Any] = json.loads(replies.readline())
        return reply


def wait_for_reports(path: Path, count: int) -> list[dict[str, Any]]:
    """The first `count` reports. It sleeps meanwhile, so as not to disturb the probe."""
    while len(reports := ask(path, {"cmd": "since", "epoch": 0})["reports"]) < count:
        time.sleep(max(count - len(reports) - 1, 0.5))
    return list(reports[:count])


@contextmanager
def running(
    program: Path,
    flags: list[str],
    log: IO[bytes] | None = None,
    env: dict[str, str] | None = None,
    prefix: list[str] | None = None,
) -> Iterator[tuple[int, Path]]:
    """The process id and the socket of a probe that measures. At the end it must stop well."""
    with tempfile.TemporaryDirectory() as folder, tempfile.TemporaryFile() as own_log:
        path, log = Path(folder, "socket"), log or own_log
        command = [*(prefix or []), str(program), "run", "--socket", str(path), *flags]
        env = os.environ | (env or {})
        process = subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=log, env=env)
        try:
            while not path.exists() and process.poll() is None:
                time.sleep(0.05)
            ask(path, {"cmd": "status"})
            yield process.pid, path
        finally:
            process.terminate()
            if process.wait() != 0:
                log.seek(0)
                raise SystemExit(f"the probe failed:\n{log.read().decode()}")
