"""The rows beside Valkey and Kvrocks: one process, one replica, and every write synced."""

from . import servers
from .lab import Lab, Server, Words
from .rows import EFFICIENCY, FIGURES, RATE, Samples
from .table import Sample

# Each with its target beside Valkey.
LOADS: dict[str, tuple[Words, float]] = {
    "gets": ((), 1.1), "gets, 32 a request": (("--width", 32), 0.7),
    "sets": (("--workload", "set"), 1.1),
    "sets, 16 in flight": (("--workload", "set", "--depth", 16), 0.8)}
# The bytes of a key and of a value.
SHAPES = {"twitter-52": (20, 273), "twitter-19": (42, 101), "twitter-14": (96, 414),
          "twitter-12": (44, 1030)}


def resp(lab: Lab) -> Samples:
    """gets and synced sets of 2 million keys of 256 B, beside Valkey and Kvrocks"""
    keys = lab.scaled(2_000_000)
    data = ("--keys", keys, "--value-size", 256)
    # Valkey has all of it in RAM. So has Kvrocks's block cache, and the cache of the second Fawn.
    cache_bytes = keys * 400
    fawn = servers.fawn_for_resp(lab)
    cached = servers.fawn_for_resp(lab, "--cache-size", cache_bytes)
    valkey, kvrocks = servers.valkey(lab), servers.kvrocks(lab, cache_bytes)
    for server in fawn, cached, valkey, kvrocks:
        lab.load(server, *data)
        lab.wait_for_quiet_disk(server.processes)
    for server in kvrocks, valkey, cached, fawn:
        lab.bench(server, *data, "--workload", "verify", "--width", 32)

    def rate(server: Server, flags: Words) -> float:
        trial = lab.bench(server, *data, *flags)
        if "set" in flags:
            lab.wait_for_quiet_disk(server.processes)
        return FIGURES[RATE](trial)

    for name, (flags, least) in LOADS.items():
        servers.give_best_workers(lab, kvrocks, [*data, *flags])
        for _ in lab.repeats():
            ours, valkeys, kvrockses = (rate(server, flags) for server in (fawn, valkey, kvrocks))
            yield Sample(f"{name}: {RATE}", ours, valkey.name, valkeys, least=least)
            yield Sample(f"{name}: {RATE}", ours, kvrocks.name, kvrockses)
            if "set" not in flags:
                yield Sample(f"{name}, all in the cache: {RATE}", rate(cached, flags), valkey.name,
                             valkeys)


def twitter(lab: Lab) -> Samples:
    """the shapes of four of Twitter's caches, with data ten times the cache, beside Kvrocks"""
    data_bytes = lab.scaled(160 << 20)
    for shape, (key_bytes, value_bytes) in SHAPES.items():
        data = ("--keys", max(1000, data_bytes // (key_bytes + value_bytes)),
                "--key-size", key_bytes, "--value-size", value_bytes)
        with Lab(lab.settings) as own:
            pair = (servers.fawn_for_resp(own, "--cache-size", data_bytes // 10),
                    servers.kvrocks(own, data_bytes // 10))
            for server in pair:
                own.load(server, *data)
                own.wait_for_quiet_disk(server.processes)
            servers.give_best_workers(own, pair[1], [*data, "--workload", shape])
            for _ in lab.repeats():
                trials = []
                for server in pair:
                    trials.append(own.bench(server, *data, "--workload", shape))
                    own.wait_for_quiet_disk(server.processes)
                for measure, least in (RATE, 3), (EFFICIENCY, None):
                    ours, theirs = map(FIGURES[measure], trials)
                    yield Sample(f"{shape}: {measure}", ours, pair[1].name, theirs, least=least)


ALL = {"resp": resp, "twitter": twitter}
