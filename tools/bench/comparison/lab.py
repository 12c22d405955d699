"""Runs servers and clients on their own cores, and cleans up after them."""

import json
import re
import subprocess
import tempfile
import time
from collections.abc import Callable, Sequence
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeVar

T = TypeVar("T")
Words = Sequence[object]


class Failure(Exception):
    """A row could not be measured."""


@dataclass(frozen=True)
class Settings:
    build: Path
    parent: Path
    seconds: float
    repeats: int
    scale: float
    server_cpus: set[int]
    client_cpus: set[int]
    plot: Path | None
    replicas: int | None = None
    profiles: Path | None = None


@dataclass(frozen=True)
class Process:
    pid: int
    log: Path

    def counter(self, file: str, name: str) -> int:
        """A number from one of the process's files in /proc."""
        found = re.search(rf"^{name}:\s*(\d+)", Path(f"/proc/{self.pid}/{file}").read_text(), re.M)
        if not found:
            raise Failure(f"process {self.pid} has ended: {self.log.read_text()[-500:]}")
        return int(found[1])


@dataclass(frozen=True)
class Server:
    name: str
    protocol: str
    addresses: list[str]
    processes: list[Process]
    cluster: str = ""

    def resident_bytes(self) -> int:
        return sum(process.counter("status", "VmRSS") for process in self.processes) * 1024

    def device_bytes_read(self) -> list[int]:
        return [process.counter("io", "read_bytes") for process in self.processes]

    def cpu_seconds_by_thread(self) -> dict[Path, float]:
        return {path: int(path.read_text().split()[0]) / 1e9 for process in self.processes
                for path in Path(f"/proc/{process.pid}/task").glob("*/schedstat")}

    def cpu_seconds(self) -> float:
        return sum(self.cpu_seconds_by_thread().values())


def pinned(cpus: set[int], command: Words) -> list[str]:
    return ["taskset", "-c", ",".join(map(str, cpus)), *map(str, command)]


class Lab:
    """The processes and the files of one row. `launcher` goes before each server's command."""

    def __init__(self, settings: Settings, launcher: Words = ()) -> None:
        self.cleanup = ExitStack()
        self.settings = settings
        self.launcher = launcher
        self.fawn = settings.build / "fawn"
        self.directory = Path(self.cleanup.enter_context(
            tempfile.TemporaryDirectory(prefix="fawn-compare-", dir=settings.parent)))
        self.started: list[tuple[subprocess.Popen[bytes], Path]] = []
        self.runs = 0

    def __enter__(self) -> "Lab":
        return self

    def __exit__(self, *_: object) -> None:
        self.cleanup.close()

    def repeats(self) -> range:
        return range(self.settings.repeats)

    def scaled(self, keys: int) -> int:
        return max(1000, round(keys * self.settings.scale))

    def new_directory(self) -> Path:
        return Path(tempfile.mkdtemp(dir=self.directory))

    def start(self, *command: object) -> Process:
        log = self.new_directory() / "log"
        with log.open("wb") as output:
            child = subprocess.Popen(pinned(self.settings.server_cpus, [*self.launcher, *command]),
                                     stdin=subprocess.DEVNULL, stdout=output, stderr=output)
        self.cleanup.callback(child.wait)
        self.cleanup.callback(child.kill)
        self.started.append((child, log))
        return Process(child.pid, log)

    def stop_servers(self) -> None:
        """Lets each end in order, so that its log is complete."""
        for child, _ in self.started:
            child.terminate()
            child.wait()

    def wait_for(self, what: str, condition: Callable[[], T | None], seconds: float = 60) -> T:
        deadline = time.monotonic() + seconds
        while not (value := condition()):
            for child, log in self.started:
                if child.poll() is not None:
                    raise Failure(f"a server has ended: {log.read_text()[-500:].strip()}")
            if time.monotonic() > deadline:
                raise Failure(f"gave up waiting for {what}")
            time.sleep(0.05)
        return value

    def wait_for_quiet_disk(self, processes: Sequence[Process]) -> None:
        """Until they pass a second with hardly a write, as they do once no merge is owed."""
        def written() -> int:
            return sum(process.counter("io", "write_bytes") for process in processes)

        def is_quiet() -> bool:
            before = written()
            time.sleep(1)
            return written() - before < 1 << 20
        self.wait_for("background writes to end", is_quiet, 1800)

    def run(self, *command: object, cpus: set[int] | None = None,
            accepted: Sequence[int] = (0,)) -> str:
        done = subprocess.run(pinned(cpus or self.settings.client_cpus, command),
                              capture_output=True, text=True, errors="replace")
        if done.returncode not in accepted:
            raise Failure(f"{command[0]} ended with status {done.returncode}: "
                          f"{(done.stderr or done.stdout)[-500:].strip()}")
        return done.stdout

    def profiler(self, name: str, pids: str) -> Words:
        """What goes before a client's command, to record these processes while it runs."""
        if self.settings.profiles is None:
            return ()
        number = len(list(self.settings.profiles.iterdir())) + 1
        return ("perf", "record", "--quiet", "-g", "--pid", pids,
                "--output", self.settings.profiles / f"{number:03}-{name}.data", "--")

    def bench(self, server: Server, *flags: object, seconds: float | None = None,
              errors_allowed: bool = False, warm_up: float | None = None) -> dict[str, Any]:
        """One trial of `fawn bench`, on keys that are loaded already."""
        program = self.settings.build / "fawn-etcd" if server.protocol == "etcd" else self.fawn
        if not program.exists():
            raise Failure(f"{program} is missing; build the target {program.name}")
        self.runs += 1
        pids = ",".join(str(process.pid) for process in server.processes)
        output = self.run(
            *self.profiler(server.name, pids), program, "bench", "--protocol", server.protocol,
            "--server", ",".join(server.addresses), "--server-pid", pids,
            "--duration", f"{seconds or self.settings.seconds}s", "--seed", self.runs,
            "--warm-up", f"{warm_up or self.settings.seconds / 5:f}s", "--no-load", "--json",
            *flags, accepted=(0, 1))
        trial: dict[str, Any] = json.loads(output)["trials"][0]
        if trial["misses"] or trial["wrong_values"] or (trial["errors"] and not errors_allowed):
            raise Failure(f"{server.name}: {trial['errors']} errors, {trial['misses']} misses, "
                          f"{trial['wrong_values']} wrong values; first: {trial['first_fault']}")
        if not trial["ops"]:
            raise Failure(f"{server.name} finished no request; raise --seconds")
        return trial

    def load(self, server: Server, *data: object) -> dict[str, Any]:
        return self.bench(server, "--workload", "load", "--connections", 16, "--depth", 128, *data)
