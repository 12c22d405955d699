"""Real processes under a client's load, through every kind of change and fault.

FAWN_TEST_ROUNDS=N gives the long form: the faults N times over, on each node in turn.
"""

import json
import os
import random
import signal
import threading
import time
import unittest

import pymemcache
from harness import PATIENCE, SANITIZED, run_fawn, split_address
from nodes import Cluster, fill, is_filled

ROUNDS = int(os.environ.get("FAWN_TEST_ROUNDS", 1))
KEYS = [f"{kind}-{number}" for kind in ("text", "count") for number in range(16)]
STOCK = 1000


class Client(threading.Thread):
    """Records what it asks of one node, and what it is told."""

    def __init__(self, number, node, history):
        super().__init__(daemon=True)
        self.number, self.node, self.history = number, node, history
        self.random = random.Random(number)
        self.tokens = {}
        self.successes = 0
        self.errors = []
        self.ending = threading.Event()
        self.start()

    def run(self):
        memcached = pymemcache.Client(split_address(self.node.memcached), default_noreply=False,
                                      connect_timeout=PATIENCE, timeout=PATIENCE, no_delay=True)
        # The pause leaves the machine to the servers, and keeps the history small.
        while not self.ending.wait(0.002):
            request = self.choose()
            request["start_ns"] = time.monotonic_ns()
            try:
                request.update(self.perform(memcached, **request))
                self.successes += 1
            except (pymemcache.MemcacheError, OSError) as error:
                self.errors.append(f"{self.node.name}: {request['op']}: {error!r}")
                if isinstance(error, ConnectionRefusedError):
                    self.ending.wait(0.02)
                    continue
                request["status"] = "unknown"
            self.history.append({**request, "end_ns": time.monotonic_ns()})
        memcached.close()

    def choose(self):
        key = self.random.choice(KEYS)
        change = "incr" if key.startswith("count") else "append"
        op = self.random.choice(["get"] * 4 + ["set", "add", "delete", "cas", change, change])
        if op == "cas" and key not in self.tokens:
            op = "get"
        return {"client": self.number, "op": op, "key": key, "delta": 1,
                "cas": self.tokens.get(key, 0), "value": str(self.random.randrange(10 ** 12))}

    def perform(self, memcached, op, key, value, cas, **_):
        if op == "get":
            found, token = memcached.gets(key)
            if found is None:
                return {"status": "not_found"}
            self.tokens[key] = int(token)
            return {"status": "ok", "value": found.decode(), "token": int(token)}
        if op == "incr":
            total = memcached.incr(key, 1)
            return {"status": "not_found"} if total is None else {"status": "ok",
                                                                  "value": str(total)}
        if op == "delete":
            return {"status": "ok" if memcached.delete(key) else "not_found"}
        if op == "cas":
            swapped = memcached.cas(key, value, str(cas))
            return {"status": {True: "ok", False: "exists", None: "not_found"}[swapped]}
        return {"status": "ok" if getattr(memcached, op)(key, value) else "not_stored"}


class Faults(unittest.TestCase):
    def setUp(self):
        self.cluster = Cluster(self, *(["--heartbeat-misses", 10] if SANITIZED else []))
        self.members = list(self.cluster.nodes)
        self.history = []
        self.clients = []
        self.addCleanup(lambda: [client.ending.set() for client in self.clients])
        fill(self.members[0].memcached, STOCK)
        for node in self.members:
            self.attach(node)

    def attach(self, node):
        for _ in range(2):
            self.clients.append(Client(len(self.clients), node, self.history))

    def detach(self, node):
        """As a load balancer would, before the node is stopped."""
        for client in self.clients:
            if client.node is node:
                client.ending.set()
                client.join()

    def expect_service(self, nodes):
        """Enough requests, through each of `nodes`, to have touched every range."""
        goals = {client: client.successes + 40 for client in self.clients
                 if client.node in nodes and client.is_alive()}
        self.cluster.wait_until(lambda: all(each.successes >= goals[each] for each in goals))

    def recover(self):
        self.cluster.wait_until_healthy(sorted(node.name for node in self.members))
        self.expect_service(self.members)

    def take_errors(self):
        errors = []
        for client in self.clients:
            errors, client.errors = errors + client.errors, []
        return errors

    def others(self, node):
        return [other for other in self.members if other is not node]

    def add_and_remove(self, name):
        newcomer, leaver = self.cluster.new_node(name), self.members[1]
        self.cluster.ask("add", newcomer.address, "--wait")
        self.members.append(newcomer)
        self.recover()
        self.attach(newcomer)
        self.detach(leaver)
        self.cluster.ask("remove", leaver.name, "--wait")
        self.assertEqual(leaver.fawn.process.wait(PATIENCE), 0, leaver.fawn.output())
        self.members.remove(leaver)
        self.recover()

    def restart_in_turn(self):
        for node in self.members:
            self.detach(node)
            self.assertEqual(node.fawn.stop(), 0, node.fawn.output())
            self.expect_service(self.others(node))
            node.start()
            self.recover()
            self.attach(node)

    def kill(self, node):
        node.fawn.kill()
        self.expect_service(self.others(node))
        node.start()

    def pause(self, node):
        node.fawn.pause()
        self.expect_service(self.others(node))
        node.fawn.process.send_signal(signal.SIGCONT)

    def partition(self, node):
        """Its own clients still reach it, and must not be told anything stale."""
        if self.cluster.network.isolated:
            node.host.block(other.host for other in self.members)
            self.expect_service(self.others(node))
            node.host.block([])

    def kill_everything(self):
        for node in self.members:
            node.fawn.process.kill()
        for node in self.members:
            node.fawn.kill()
            node.start()

    def check_history(self):
        path = self.cluster.directory / "history.jsonl"
        path.write_text("".join(json.dumps(request) + "\n" for request in self.history))
        done = run_fawn("sim", "--check", path)
        self.assertEqual(done.returncode, 0, (done.stdout + done.stderr).decode())

    def test_history_is_linearizable_and_planned_changes_cause_no_error(self):
        for number in range(ROUNDS):
            self.take_errors()
            self.add_and_remove(f"n{number}")
            self.restart_in_turn()
            self.assertEqual(self.take_errors(), [], self.cluster.diagnosis())
            for turn, fault in enumerate((self.kill, self.pause, self.partition)):
                fault(self.members[(number + turn) % 3])
                self.recover()
            self.kill_everything()
            self.recover()
        for node in self.members:
            self.detach(node)
            self.assertTrue(is_filled(node.memcached, STOCK))
        self.check_history()
        self.assertTrue(self.cluster.ask("verify")["sound"])
        place = "in namespaces" if self.cluster.network.isolated else "on loopback, unpartitioned"
        print(f"checked {len(self.history)} requests, {place}")


if __name__ == "__main__":
    unittest.main()
