"""The rows of the table. Each yields its samples once for every repeat."""

import json
import os
import re
import threading
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from statistics import median
from typing import Any

from . import servers
from .lab import Failure, Lab, Server, Words
from .table import Sample

Samples = Iterator[Sample]
Trial = dict[str, Any]

ALL: dict[str, Callable[[Lab], Samples]] = {}
SMALL = ("--keys", 100_000, "--value-size", 100)
NO_CACHE = ("--cache-size", 0)
DIRECT_READS = ("--direct-reads",)
EVERY_ROLE = "manager,frontend,backend"

RATE = "ops a second"
EFFICIENCY = "ops a CPU-second"
MEDIAN = "median latency, us"
P99 = "p99 latency, us"
FIGURES: dict[str, Callable[[Trial], float]] = {
    RATE: lambda trial: float(trial["ops_per_second"]),
    EFFICIENCY: lambda trial: float(1e6 / trial["server_cpu_us_per_op"]),
    MEDIAN: lambda trial: float(trial["latency_us"]["p50"]),
    P99: lambda trial: float(trial["latency_us"]["p99"]),
}


def row(function: Callable[[Lab], Samples]) -> Callable[[Lab], Samples]:
    ALL[function.__name__.replace("_", "-")] = function
    return function


def race(lab: Lab, fawn: Server, peer: Server, flags: Words,
         targets: dict[str, dict[str, float]]) -> Samples:
    """The same load on each in turn. Rate and CPU time are given even where they have no target."""
    for _ in lab.repeats():
        ours, theirs = lab.bench(fawn, *flags), lab.bench(peer, *flags)
        for measure in dict.fromkeys([*targets, RATE, EFFICIENCY]):
            yield Sample(measure, FIGURES[measure](ours), peer.name, FIGURES[measure](theirs),
                         **targets.get(measure, {}))


def warm(lab: Lab, server: Server) -> Server:
    lab.load(server, *SMALL)
    # Each process has a cache of its own.
    for address in server.addresses * 2:
        lab.bench(replace(server, addresses=[address]), *SMALL, "--workload", "verify",
                  "--width", 32)
    return server


def warm_pair(lab: Lab) -> tuple[Server, Server]:
    return (warm(lab, servers.fawn_processes(lab, [EVERY_ROLE] * 3)),
            warm(lab, servers.memcached(lab)))


@row
def cached_get(lab: Lab) -> Samples:
    """gets from the cache, three processes, 64 connections, one key a request"""
    return race(lab, *warm_pair(lab), SMALL, {EFFICIENCY: {"least": 1.2}})


@row
def cached_multiget(lab: Lab) -> Samples:
    """the same, 32 keys a request"""
    return race(lab, *warm_pair(lab), [*SMALL, "--width", 32], {EFFICIENCY: {"least": 2}})


@row
def latency(lab: Lab) -> Samples:
    """one connection to one of three processes, one cached get at a time"""
    return race(lab, *warm_pair(lab), [*SMALL, "--connections", 1], {MEDIAN: {"most": 1.2}})


@contextmanager
def kept_out_of_page_cache(path: Path) -> Iterator[None]:
    """Extstore cannot read directly, and on a machine with free memory would never be cold."""
    done = threading.Event()
    with path.open("rb") as file:
        def evict() -> None:
            while not done.wait(0.05):
                os.posix_fadvise(file.fileno(), 0, 0, os.POSIX_FADV_DONTNEED)
        os.fdatasync(file.fileno())
        thread = threading.Thread(target=evict)
        thread.start()
        try:
            yield
        finally:
            done.set()
            thread.join()


def cold_trial(lab: Lab, server: Server, data: Words) -> tuple[Trial, float]:
    """Also the bytes that it read from the device for each get."""
    def totals() -> tuple[int, int]:
        return sum(server.device_bytes_read()), servers.statistics(server)["get_hits"]
    before = totals()
    trial = lab.bench(server, *data, "--width", 32)
    after = totals()
    return trial, (after[0] - before[0]) / (after[1] - before[1])


@row
def cold_get(lab: Lab) -> Samples:
    """gets from the device, R=1, 256 B, 32 keys a request"""
    keys = lab.scaled(4_000_000)
    data = ("--keys", keys, "--value-size", 256)
    file = lab.new_directory() / "extstore"
    fawn = servers.fawn_up(lab, 1, *NO_CACHE, *DIRECT_READS)
    peer = servers.memcached(
        lab, "-o", f"ext_path={file}:{keys // 2000 + 512}M,ext_item_size=64,ext_item_age=1,"
        "ext_recache_rate=0,ext_threads=8,hot_lru_pct=1,warm_lru_pct=1", name="extstore")
    for server in fawn, peer:
        lab.load(server, *data)
    lab.wait_for("extstore to move its values to the device",
                 lambda: servers.statistics(peer)["extstore_objects_used"] > 0.97 * keys, 600)
    for _ in lab.repeats():
        ours, our_bytes = cold_trial(lab, fawn, data)
        with kept_out_of_page_cache(file):
            theirs, their_bytes = cold_trial(lab, peer, data)
        store = json.loads(lab.run(
            lab.fawn, "bench", "store", "--dir", lab.directory, *data, "--phases", "gets", "--json",
            "--time", f"{lab.settings.seconds}s", cpus=lab.settings.server_cpus))["stores"]["fawn"]
        rate = ours["ops_per_second"]
        yield Sample(RATE, rate, "embedded store", store["gets_per_second"], least=0.85)
        yield Sample(RATE, rate, peer.name, theirs["ops_per_second"], least=1.3)
        yield Sample(EFFICIENCY, FIGURES[EFFICIENCY](ours), peer.name, FIGURES[EFFICIENCY](theirs))
        yield Sample("device bytes a get", our_bytes, peer.name, their_bytes)


@row
def ram(lab: Lab) -> Samples:
    """resident memory for 20 million 100 B values, R=1, direct reads; measured once"""
    data = ("--keys", lab.scaled(20_000_000), "--value-size", 100)

    def resident(start: Callable[[Lab], Server]) -> tuple[str, float]:
        with Lab(lab.settings) as own:
            server = start(own)
            own.load(server, *data)
            own.bench(server, *data, "--width", 32)
            return server.name, server.resident_bytes() / 2**20

    _, ours = resident(lambda own: servers.fawn_up(own, 1, *DIRECT_READS))
    for name, theirs in resident(servers.redis), resident(servers.memcached):
        yield Sample("resident MiB", ours, name, theirs, most=0.1)


def synced_pair(lab: Lab) -> tuple[Server, Server]:
    redis = servers.redis(lab, "--appendonly", "yes", "--appendfsync", "always")
    return servers.fawn_up(lab, 1), redis


@row
def synced_set(lab: Lab) -> Samples:
    """synced sets, R=1, 64 connections"""
    return race(lab, *synced_pair(lab), ["--workload", "set"], {RATE: {"least": 1}})


@row
def synced_overwrite(lab: Lab) -> Samples:
    """the same on 2 million keys, once compaction has reached its steady state"""
    data = ("--keys", lab.scaled(2_000_000), "--value-size", 256)
    pair = synced_pair(lab)
    for server in pair:
        lab.load(server, *data)
        lab.bench(server, *data, "--workload", "set", "--depth", 32,
                  seconds=20 * lab.settings.scale)
    return race(lab, *pair, [*data, "--workload", "set"], {RATE: {"least": 1}})


@row
def replicated_set(lab: Lab) -> Samples:
    """synced sets, R=3, three processes, 64 connections"""
    return race(lab, servers.fawn_processes(lab, [EVERY_ROLE] * 3), servers.etcd(lab),
                ["--workload", "set"], {RATE: {"least": 4}, P99: {"most": 1}})


@row
def ycsb_b(lab: Lab) -> Samples:
    """YCSB B, R=3, three processes, 64 connections"""
    data = ("--keys", lab.scaled(100_000), "--value-size", 1000)
    pair = servers.fawn_processes(lab, [EVERY_ROLE] * 3), servers.etcd(lab)
    for server in pair:
        lab.load(server, *data)
    return race(lab, *pair, [*data, "--workload", "ycsb-b"], {RATE: {"least": 25}})


@row
def hot_range(lab: Lab) -> Samples:
    """each replica's share of the device reads for one range, R=3; a tail alone would have 1"""
    data = ("--keys", 2000, "--value-size", 256, "--ring-share", 0.0001)
    fawn = servers.fawn_processes(lab, ["manager,frontend"] + ["backend"] * 3, *NO_CACHE,
                                  *DIRECT_READS)
    lab.load(fawn, *data)
    for _ in lab.repeats():
        before = fawn.device_bytes_read()
        lab.bench(fawn, *data, "--width", 8)
        reads = [now - then for now, then in zip(fawn.device_bytes_read(), before)][1:]
        if not sum(reads):
            raise Failure("no read reached a device; choose another --dir")
        yield Sample("share of the busiest replica", max(reads) / sum(reads), most=0.37)
        yield Sample("share of the idlest replica", min(reads) / sum(reads), least=0.3)


def under_pressure(lab: Lab, fawn: Server, peak: float, flags: Words, seconds: float) -> Samples:
    epoch = servers.cluster_status(lab, fawn)["epoch"]
    resident = []
    with ThreadPoolExecutor(1) as pool:
        run = pool.submit(lab.bench, fawn, *flags, seconds=seconds, errors_allowed=True)
        while not run.done():
            resident.append(fawn.resident_bytes() / 2**20)
            time.sleep(seconds / 50)
    trial, third = run.result(), len(resident) // 3
    yield Sample(RATE, trial["ops_per_second"], "its peak", peak, least=0.9)
    yield Sample("most resident MiB, last third of the run", max(resident[2 * third:]),
                 "the third before", max(resident[third:2 * third]), most=1.1)
    yield Sample("errors", trial["errors"])
    yield Sample("changes of membership", servers.cluster_status(lab, fawn)["epoch"] - epoch,
                 most=0)


@row
def overload(lab: Lab) -> Samples:
    """ten times the peak rate for a minute, one set to six gets, three processes; measured once"""
    fawn = servers.fawn_processes(lab, [EVERY_ROLE] * 3)
    lab.load(fawn, *SMALL)
    flags = (*SMALL, "--workload", "mix")
    peak = max(lab.bench(fawn, *flags, "--depth", depth)["ops_per_second"]
               for depth in (1, 16, 128))
    return under_pressure(lab, fawn, peak, [*flags, "--depth", 4096, "--rate", round(10 * peak)],
                          60 * lab.settings.scale)


@row
def connections(lab: Lab) -> Samples:
    """10,000 busy connections against 64, one set to six gets"""
    fawn = servers.fawn_up(lab, 3)
    lab.load(fawn, *SMALL)
    flags = (*SMALL, "--workload", "mix")
    for _ in lab.repeats():
        peak = lab.bench(fawn, *flags)["ops_per_second"]
        yield from under_pressure(lab, fawn, peak, [*flags, "--connections", 10_000],
                                  2 * lab.settings.seconds)


def idle_percent(lab: Lab, fawn: Server) -> float:
    before = fawn.cpu_seconds()
    time.sleep(lab.settings.seconds)
    return 100 * (fawn.cpu_seconds() - before) / lab.settings.seconds / len(fawn.processes)


@row
def idle(lab: Lab) -> Samples:
    """the CPU time of each of three idle nodes, with one shard and with eight"""
    for shards in 1, 8:
        with Lab(lab.settings) as own:
            fawn = servers.fawn_processes(own, [EVERY_ROLE] * 3, "--threads", shards)
            for _ in lab.repeats():
                yield Sample(f"percent of a core, --threads {shards}", idle_percent(own, fawn),
                             most=1)


def allocations_and_keys(lab: Lab, flags: Words, load: Words) -> tuple[int, int]:
    """Over the life of a server that is warmed and then takes `load`, if there is one."""
    with Lab(lab.settings, launcher=("env", "LD_PRELOAD=libmemusage.so")) as own:
        fawn = warm(own, servers.fawn_up(own, 1, *flags))
        if load:
            own.bench(fawn, *SMALL, *load)
        counts = servers.statistics(fawn)
        own.stop_servers()
        calls = re.findall(r"alloc\|\S*\s+(\d+)", fawn.processes[0].log.read_text())
    if not calls:
        raise Failure("no allocations were counted; glibc's libmemusage.so is needed")
    return sum(map(int, calls)), counts["cmd_get"] + counts["cmd_set"]


@row
def allocations(lab: Lab) -> Samples:
    """heap allocations a key, R=1, 64 connections, with one key in flight on each and with 32"""
    for name, flags, workload, batching in (("cached get", (), "get", "--width"),
                                            ("get from the log", NO_CACHE, "get", "--width"),
                                            ("set", (), "set", "--depth")):
        for _ in lab.repeats():
            calls_to_warm, keys_to_warm = allocations_and_keys(lab, flags, ())
            for count in 1, 32:
                calls, keys = allocations_and_keys(lab, flags,
                                                   ("--workload", workload, batching, count))
                yield Sample(f"allocations a {name}, {count} in flight",
                             (calls - calls_to_warm) / (keys - keys_to_warm))


@row
def widths(lab: Lab) -> Samples:
    """throughput against keys a request, from the cache and from the page cache"""
    cached, peer = warm(lab, servers.fawn_up(lab, 3)), warm(lab, servers.memcached(lab))
    uncached = servers.fawn_up(lab, 3, *NO_CACHE)
    lab.load(uncached, *SMALL)
    lines = {"Fawn, from its cache": cached, "Fawn, cache off": uncached, "memcached": peer}
    points: dict[str, dict[int, float]] = {name: {} for name in lines}
    for width in 1, 4, 16, 64, 256:
        runs = []
        # Each run is given at once, so that another build takes its turn in between.
        for _ in lab.repeats():
            runs.append([lab.bench(server, *SMALL, "--width", width)["ops_per_second"]
                         for server in lines.values()])
            ours, without_cache, theirs = runs[-1]
            yield Sample(f"{RATE}, {width} a request", ours, peer.name, theirs)
            yield Sample(f"{RATE}, {width} a request, cache off", without_cache, peer.name, theirs)
        for name, rates in zip(lines, zip(*runs)):
            points[name][width] = median(rates)
    if lab.settings.plot:
        plot_widths(lab, points, lab.settings.plot)


def plot_widths(lab: Lab, points: dict[str, dict[int, float]], path: Path) -> None:
    script = lab.directory / "widths.gnuplot"
    script.write_text(
        "set terminal svg size 640,380 font 'sans-serif,13' background 'white'\n"
        "set logscale x 4; set yrange [0:]; set grid; set key top left reverse Left\n"
        "set format y '%.1s%c'; set xlabel 'keys a request'; set ylabel 'keys a second'\n"
        "plot " + ", ".join(f"'-' with linespoints lw 2 title '{name}'" for name in points) + "\n"
        + "".join("".join(f"{x} {y}\n" for x, y in line.items()) + "e\n"
                  for line in points.values()))
    path.write_text(lab.run("gnuplot", script))


def memcaslap_rate(lab: Lab, server: Server, set_share: int) -> float:
    """64 connections, 16 B keys and 100 B values."""
    config = lab.directory / "memcaslap.conf"
    config.write_text(f"key\n16 16 1\nvalue\n100 100 1\ncmd\n0 {set_share}\n1 {1 - set_share}\n")
    output = lab.run("memcaslap", "-s", server.addresses[0], "-F", config, "-T", 1, "-c", 64,
                     "-w", "1k", "-t", f"{max(1, round(lab.settings.seconds))}s")
    # Its own figure, TPS, also counts the sets with which it fills the server beforehand.
    count = re.search(r"cmd_set: (\d+)" if set_share else r"cmd_get: (\d+)", output)
    seconds = re.search(r"Run time: ([\d.]+)s Ops", output)
    if not count or not seconds or "get_misses: 0\n" not in output:
        raise Failure(f"memcaslap on {server.name}: {output[-500:]}")
    return int(count[1]) / float(seconds[1])


@row
def memcaslap(lab: Lab) -> Samples:
    """memcaslap, 64 connections, R=3: gets from the page cache, and sets for each sync"""
    fawn, peer = servers.fawn_up(lab, 3, *NO_CACHE), servers.memcached(lab)
    for _ in lab.repeats():
        yield Sample("gets a second", memcaslap_rate(lab, fawn, 0), peer.name,
                     memcaslap_rate(lab, peer, 0), least=0.6)
        before = servers.statistics(fawn)
        yield Sample("synced sets a second", memcaslap_rate(lab, fawn, 1))
        grown = {name: count - before[name] for name, count in servers.statistics(fawn).items()}
        yield Sample("sets for each sync of a replica", grown["log_writes"] / grown["log_syncs"],
                     least=8)


@row
def index(lab: Lab) -> Samples:
    """10 million 100 B values loaded and read back, R=1; measured once"""
    keys = lab.scaled(10_000_000)
    data = ("--keys", keys, "--value-size", 100)
    fawn = servers.fawn_up(lab, 1, *NO_CACHE)
    yield Sample("keys loaded a second", lab.load(fawn, *data)["ops_per_second"])
    lab.wait_for_quiet_disk(fawn.processes)
    read = lab.bench(fawn, *data, "--workload", "verify", "--width", 64)
    yield Sample("keys read back a second", read["ops_per_second"])
    yield Sample("keys read back intact", read["ops"], "loaded", keys, least=1)
    yield Sample("index bytes a key", servers.statistics(fawn)["index_bytes"] / keys, most=4)
    yield Sample("resident bytes a key, whole process", fawn.resident_bytes() / keys)


@row
def cross_check(lab: Lab) -> Samples:
    """fawn bench, in Fawn's column, against the peers' own load generators"""
    memcached, redis = servers.memcached(lab), servers.redis(lab)
    for server in memcached, redis:
        lab.load(server, *SMALL)
    theirs = ("redis-benchmark", "-p", servers.port_of(redis.addresses[0]), "-c", 64, "-d", 100,
              "-r", 100_000, "--csv")
    lab.run(*theirs, "-t", "set", "-n", 500_000, "-P", 64)
    for _ in lab.repeats():
        yield Sample("gets a second on memcached", lab.bench(memcached, *SMALL)["ops_per_second"],
                     "memcaslap", memcaslap_rate(lab, memcached, 0))
        rate = lab.bench(redis, *SMALL)["ops_per_second"]
        output = lab.run(*theirs, "-t", "get", "-n", round(rate * lab.settings.seconds))
        yield Sample("gets a second on Redis", rate, "redis-benchmark",
                     float(output.splitlines()[-1].split(",")[1].strip('"')))
