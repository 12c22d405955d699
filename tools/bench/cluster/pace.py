"""How long a join and a restart take when there is much data."""

import shlex
import shutil
import signal
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, suppress

from comparison.files import drop_from_page_cache, files_under
from comparison.lab import Lab, Words
from comparison.table import Sample

from .loopback import Cluster, Load, Node, light_rate

COPIED_BYTES = 4_000_000_000
VALUE_BYTES = 256
KEY_BYTES = 16


def seconds_for(action: Callable[[], object]) -> float:
    began = time.monotonic()
    action()
    return time.monotonic() - began


def plain_copy_rate(lab: Lab, source: Node, wanted_bytes: int) -> float:
    """Bytes a second through `tar | tar` and `sync`, of that many bytes of the node's files."""
    links, target = lab.new_directory(), lab.new_directory()
    linked_bytes = 0
    for number, file in enumerate(files_under(source.directory)):
        if file.suffix in (".run", ".log") and linked_bytes < wanted_bytes:
            with suppress(FileNotFoundError):
                (links / str(number)).hardlink_to(file)
                linked_bytes += (links / str(number)).stat().st_size
    drop_from_page_cache(links)
    here, there = shlex.quote(str(links)), shlex.quote(str(target))
    script = f"tar -C {here} -cf - . | tar -C {there} -xf - && sync -f {there}"
    seconds = seconds_for(
        lambda: lab.run("bash", "-o", "pipefail", "-c", script, cpus=lab.settings.server_cpus))
    for directory in links, target:
        shutil.rmtree(directory)
    return linked_bytes / seconds


def p99_samples(cluster: Cluster, data: Words, rate: float, seconds: float,
                joining_us: float) -> Iterator[Sample]:
    """Beside the same load with no join: as long and from as cold a start, and then warm."""
    cluster.wait_for_quiet_disks()
    for node in cluster.nodes:
        drop_from_page_cache(node.directory)
    for name, length in (("cold start", seconds), ("warm", cluster.lab.settings.seconds)):
        with Load(cluster, data, rate) as quiet:
            time.sleep(length)
        yield Sample(f"p99 at 30% of the peak, us, {name}", joining_us, "no join",
                     quiet.p99_us(), most=2)


def join(lab: Lab) -> Iterator[Sample]:
    """a newcomer copies 4 GB: idle, at 200 requests a second, and at 30% of the peak rate"""
    data = ("--keys", lab.scaled(COPIED_BYTES // (KEY_BYTES + VALUE_BYTES)),
            "--value-size", VALUE_BYTES)
    cluster = Cluster(lab, lab.settings.replicas or 1)
    lab.load(cluster.server, *data)
    cluster.wait_for_quiet_disks()
    light = light_rate(cluster, data)
    for _ in lab.repeats():
        for name, rate, least in (("idle", 0, 0.5), ("200 requests a second", 200, 0.3),
                                  ("30% of the peak", light, 0.1)):
            old, new = cluster.nodes[0], cluster.new_node()
            cluster.wait_for_quiet_disks()
            copied = cluster.live_bytes(old)
            plain = plain_copy_rate(lab, old, copied)
            for node in cluster.nodes:
                drop_from_page_cache(node.directory)
            busy = Load(cluster, data, rate)
            with ExitStack() as loads:
                if rate:
                    loads.enter_context(busy)
                seconds = seconds_for(lambda: cluster.replace(old, new))
            cluster.discard(old)
            yield Sample(f"MB a second, {name}", copied / seconds / 1e6, "tar", plain / 1e6,
                         least=least)
            yield Sample("MB copied", copied / 1e6)
            yield Sample("client errors", busy.total("errors"), most=0)
            if rate == light:
                yield from p99_samples(cluster, data, rate, seconds, busy.p99_us())
    lab.bench(cluster.server, *data, "--width", 32)


def restart_times(lab: Lab, keys: int) -> list[tuple[str, float, int]]:
    """Each restart's kind, its seconds, and the errors that clients had around it."""
    data = ("--keys", keys, "--value-size", 100)
    cluster = Cluster(lab, lab.settings.replicas or 3)
    lab.load(cluster.server, *data)
    cluster.wait_for_quiet_disks()
    rate = light_rate(cluster, data)
    times = []
    for _ in lab.repeats():
        for how in signal.SIGTERM, signal.SIGKILL:
            # In turn, since the managers rest a node that fails again and again.
            node = cluster.nodes.pop(0)
            cluster.nodes.append(node)
            with Load(cluster, data, rate) as load:
                time.sleep(lab.settings.seconds)
                cluster.stop(node, how)
                time.sleep(1)
                seconds = seconds_for(lambda: cluster.start(node))
            times.append((how.name, seconds, load.total("errors")))
    return times


def restart(lab: Lab) -> Iterator[Sample]:
    """from a restart until healthy, at 30% of the peak rate, with 2 and with 20 million keys"""
    results = []
    for keys in 2_000_000, 20_000_000:
        with Lab(lab.settings) as own:
            results.append(restart_times(own, own.scaled(keys)))
    for (how, small, errors), (_, large, more_errors) in zip(*results):
        yield Sample(f"seconds after {how}, a tenth of the keys", small, most=5)
        yield Sample(f"seconds after {how}, all the keys", large, most=5)
        yield Sample(f"the same after {how}", large, "a tenth of the keys", small, most=2)
        yield Sample("client errors", errors + more_errors, most=0)
