"""What clients see while a node joins, leaves or restarts."""

import signal
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from statistics import mean

from comparison.lab import Lab, Server
from comparison.table import Sample

from .hosts import Network
from .members import Fawn, Member
from .timeline import Step, as_svg

STEP_SECONDS = 0.5
VALUE_BYTES = 1000


class Run:
    """Three nodes with data, under one set to six gets, measured in short steps."""

    def __init__(self, lab: Lab) -> None:
        self.lab = lab
        self.fawn = Fawn(lab, lab.cleanup.enter_context(Network()))
        self.data = ("--keys", lab.scaled(400_000), "--value-size", VALUE_BYTES)
        self.steps: list[Step] = []
        self.rate: list[object] = []
        lab.load(self.server(self.fawn.members), *self.data)

    def server(self, members: list[Member]) -> Server:
        return Server("Fawn", "memcached", [member.client_address for member in members],
                      [member.process for member in members])

    def during(self, phase: str, action: Callable[[], object],
               without: Member | None = None) -> list[Step]:
        """Keeps up the load for as long as `action` runs."""
        server = self.server([member for member in self.fawn.members if member is not without])
        first = len(self.steps)
        with ThreadPoolExecutor(1) as pool:
            acting = pool.submit(action)
            while not acting.done() or len(self.steps) == first:
                trial = self.lab.bench(server, *self.data, *self.rate, "--workload", "mix",
                                       "--distribution", "uniform", seconds=STEP_SECONDS,
                                       warm_up=0.03, errors_allowed=True)
                self.steps.append(Step(phase, time.monotonic(), trial["ops_per_second"],
                                       trial["latency_us"]["p50"], trial["latency_us"]["p99"],
                                       trial["errors"]))
            acting.result()
        return self.steps[first:]

    def quiet(self) -> list[Step]:
        return self.during("", lambda: time.sleep(self.lab.settings.seconds))

    def new_backend(self) -> Member:
        member = self.fawn.new_member()
        self.fawn.serve(member, "--roles", "backend")
        return member

    def join(self, member: Member) -> None:
        self.fawn.ask("add", member.peer_address, "--wait")

    def leave(self, member: Member) -> None:
        member.release()
        self.fawn.ask("remove", member.peer_address, "--wait")

    def restart(self, member: Member) -> None:
        member.stop(signal.SIGTERM)
        member.start()
        self.fawn.wait_until_healthy()

    def join_and_leave(self) -> tuple[list[Step], list[Step]]:
        """The steps before the join, and those during it."""
        newcomer = self.new_backend()
        before = self.quiet()
        joining = self.during("join", lambda: self.join(newcomer))
        self.quiet()
        self.during("leave", lambda: self.leave(newcomer))
        return before, joining

    def errors(self) -> int:
        return sum(step.errors for step in self.steps)


def runs(lab: Lab) -> Iterator[Run]:
    for _ in lab.repeats():
        with Lab(lab.settings) as own_lab:
            yield Run(own_lab)


def light_load(lab: Lab) -> Iterator[Sample]:
    """a join, a leave and a rolling restart at 30% of the peak rate"""
    for run in runs(lab):
        run.rate = ["--rate", round(0.3 * mean(step.rate for step in run.quiet()))]
        run.steps.clear()
        before, joining = run.join_and_leave()
        run.quiet()
        for member in run.fawn.members:
            run.during("rolling restart", lambda: run.restart(member), without=member)
        run.quiet()
        if lab.settings.plot:
            lab.settings.plot.write_text(as_svg(run.steps))
        yield Sample("client errors", run.errors(), most=0)
        yield Sample("p99 during the join, us", mean(step.p99_us for step in joining), "quiet",
                     mean(step.p99_us for step in before), most=2)
        yield Sample("seconds for the join", joining[-1].time - before[-1].time)


def full_load(lab: Lab) -> Iterator[Sample]:
    """a join and a leave at the peak rate, then a join with no load to count its bytes"""
    for run in runs(lab):
        before, joining = run.join_and_leave()
        yield Sample("client errors", run.errors(), most=0)
        yield Sample("ops a second during the join", mean(step.rate for step in joining), "quiet",
                     mean(step.rate for step in before), least=0.8)
        yield Sample("seconds for the join", joining[-1].time - before[-1].time)

        newcomer = run.new_backend()
        run.join(newcomer)
        [share] = (node["live_bytes"] for node in run.fawn.ask("status")["nodes"]
                   if node["address"] == newcomer.peer_address)
        yield Sample("bytes that reach the newcomer's interface", newcomer.host.received_bytes(),
                     "its share", share, most=1.2)
