"""One process with several shards, beside the same with one."""

from dataclasses import replace

from . import servers
from .lab import Lab, Server, Words
from .rows import NO_CACHE, RATE, SMALL, Samples, Trial, warm
from .table import Sample

# These two leave the client the least to do for each key.
LOADS: dict[str, Words] = {"gets from the log, 64 a request": ("--width", 64),
                           "sets, 64 in flight": ("--workload", "set", "--depth", 64)}


def trial_and_busiest_share(lab: Lab, server: Server, flags: Words) -> tuple[Trial, float]:
    before = server.cpu_seconds_by_thread()
    trial = lab.bench(server, *SMALL, *flags)
    spent = [seconds - before.get(thread, 0)
             for thread, seconds in server.cpu_seconds_by_thread().items()]
    return trial, max(spent) / sum(spent)


def shards(lab: Lab) -> Samples:
    """two and eight shards beside one, R=1, with the server and the client on every core"""
    cpus = lab.settings.server_cpus | lab.settings.client_cpus
    with Lab(replace(lab.settings, server_cpus=cpus, client_cpus=cpus)) as own:
        started = [warm(own, servers.fawn_up(own, 1, "--threads", count, *NO_CACHE))
                   for count in (1, 2, 8)]
        for name, flags in LOADS.items():
            for _ in lab.repeats():
                (one, _share), (two, share), (eight, _share) = (
                    trial_and_busiest_share(own, server, flags) for server in started)
                yield Sample(f"{name}: {RATE}, two shards", two["ops_per_second"], "one",
                             one["ops_per_second"], least=1.4)
                yield Sample(f"{name}: the busier shard's share", share, most=0.6)
                yield Sample(f"{name}: CPU us an op, eight shards", eight["server_cpu_us_per_op"],
                             "one", one["server_cpu_us_per_op"], most=1.3)


ALL = {"shards": shards}
