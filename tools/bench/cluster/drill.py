"""The command line of tools/bench/drill, and its steps."""

import argparse
import os
import shutil
import signal
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from comparison.lab import Failure, Lab, Settings, Words
from comparison.main import BUILD, positive
from comparison.resp import Connection
from comparison.rows import EVERY_ROLE

from .journal import Journal
from .loopback import Cluster, Load

REPLICAS = 3
KEY_BYTES = 16
# For record headers, garbage, and the copy that a join makes before the old one goes.
DISK_NEEDED_RATIO = 1.8


def parse_arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(
        description="Fills a cluster; kills, restarts, replaces and adds a node under load; and "
        "checks every key. Exits with 1 if a step fails.",
        epilog="example: tools/bench/drill --dir /mnt/flash --gigabytes 0.5")
    add = parser.add_argument
    add("--gigabytes", type=positive, default=20, metavar="X",
        help="of keys and values, replicas included (default: 20)")
    add("--value-size", type=int, default=1000, metavar="BYTES", help="(default: 1000)")
    add("--rate", type=positive, default=1000, metavar="N",
        help="requests a second, beside those of the journal (default: 1000)")
    add("--outage", type=positive, default=5, metavar="SECONDS",
        help="for which a killed node stays down (default: 5)")
    add("--dir", type=Path, default=Path("."), help="work in a new directory under this one")
    add("--build", type=Path, default=BUILD, help="where fawn is")
    arguments = parser.parse_args()
    if not 0 < arguments.value_size <= 1 << 20:
        parser.error("--value-size must be from 1 to 1048576")
    if not arguments.dir.is_dir():
        parser.error(f"--dir: {arguments.dir} is not a directory")
    if not (arguments.build / "fawn").is_file():
        parser.error(f"--build: {arguments.build} has no program called fawn")
    free = shutil.disk_usage(arguments.dir).free / 1e9
    needed = DISK_NEEDED_RATIO * arguments.gigabytes
    if free < needed:
        parser.error(f"{arguments.dir} has {free:.0f} GB free, and {needed:.0f} are needed; "
                     "lower --gigabytes or choose another --dir")
    return arguments


@contextmanager
def step(name: str) -> Iterator[None]:
    print(f"{name:56}", end="", flush=True)
    began = time.monotonic()
    try:
        yield
    except BaseException:
        print("  failed", flush=True)
        raise
    print(f"{time.monotonic() - began:8.1f} s", flush=True)


def disturb(cluster: Cluster, outage_seconds: float) -> None:
    founder, second, third = cluster.nodes
    with step("kill a node, and leave it down"):
        cluster.stop(second, signal.SIGKILL)
        time.sleep(outage_seconds)
    with step("start it again, until healthy"):
        cluster.start(second)
    with step("restart another in order, until healthy"):
        cluster.stop(third, signal.SIGTERM)
        cluster.start(third)
    with step("kill the third, and erase its disk"):
        cluster.stop(founder, signal.SIGKILL)
        shutil.rmtree(founder.directory)
    with step("replace it"):
        cluster.replace(founder, cluster.new_node())
    with step("add a fourth"):
        cluster.add(cluster.new_node())


def check(cluster: Cluster, data: Words, keys: int, journal: Journal) -> None:
    with step("read every key of the fill"):
        read = cluster.lab.bench(cluster.server, *data, "--workload", "verify", "--width", 64)
        if read["ops"] != keys:
            raise Failure(f"{read['ops']} keys were read, of {keys}")
    with step("read every key of the journal"):
        present = keys + journal.check_all()
    with step("count the keys"):
        if (counted := journal.client.dbsize()) != present:
            raise Failure(f"DBSIZE is {counted}, but {present} keys were read")
    with step("compare the replicas"):
        cluster.ask("verify")


def drill(lab: Lab, arguments: argparse.Namespace) -> None:
    item_bytes = KEY_BYTES + arguments.value_size
    keys = max(1000, round(arguments.gigabytes * 1e9 / REPLICAS / item_bytes))
    data = ("--keys", keys, "--value-size", arguments.value_size)
    with step("start three nodes and a front-end"):
        cluster = Cluster(lab, REPLICAS, EVERY_ROLE)
        client = lab.cleanup.enter_context(Connection(cluster.resp))
    with step(f"fill them: {keys:,} keys, {REPLICAS * keys * item_bytes / 1e9:.3g} GB in all"):
        # First, so that the old values of these keys lie deep in the stores.
        journal = Journal(client, min(keys, 100_000))
        journal.fill()
        lab.load(cluster.server, *data)
    filled = journal.writes
    with Load(cluster, data, arguments.rate) as load, journal:
        disturb(cluster, arguments.outage)
    check(cluster, data, keys, journal)
    print(f"Passed. Meanwhile the load made {load.total('ops'):,} requests, with "
          f"{load.total('errors')} errors, and the journal {journal.writes - filled:,} writes, "
          f"with {journal.errors} errors.")


def main() -> int:
    arguments = parse_arguments()
    cpus = os.sched_getaffinity(0)
    settings = Settings(arguments.build.resolve(), arguments.dir.resolve(), seconds=1, repeats=1,
                        scale=1, server_cpus=cpus, client_cpus=cpus, plot=None)
    # So that the servers are stopped and their directories removed.
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        with Lab(settings) as lab:
            drill(lab, arguments)
    except (Failure, OSError) as failure:
        print(f"drill: {failure}", file=sys.stderr)
        return 1
    except KeyboardInterrupt:
        return 130
    return 0
