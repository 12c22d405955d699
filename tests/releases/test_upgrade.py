"""A cluster of the release is upgraded a node at a time, under load.

release.py says how to run this against any build.
"""

import unittest

import release
from harness import FAWN, PATIENCE, Wire
from load import LibraryCounter, MemcachedCounter, RedisCounter
from ports import ClusterWithEveryPort
from release import RELEASED, run
from resp import scan
from stock import churn, contents, expect_same, store, varied_items


def is_counter(key):
    return key.startswith(b"count")


class Upgrade(unittest.TestCase):
    def setUp(self):
        self.cluster = ClusterWithEveryPort(self, "--heartbeat-misses", 10, program=RELEASED)
        self.members = list(self.cluster.nodes)
        self.items = varied_items(1000, 1)
        store(self.members[0].address, self.items, RELEASED)
        self.counters = {}
        self.addCleanup(lambda: [counter.ending.set() for counter in self.counters])
        for node in self.members:
            self.attach(node)

    def attach(self, node):
        for kind, address in (MemcachedCounter, node.memcached), (RedisCounter, node.resp):
            self.counters[kind(self.addCleanup, f"count{len(self.counters)}", address)] = node

    def detach(self, node):
        """As a load balancer would, before the node is stopped."""
        for counter, served_by in self.counters.items():
            if served_by is node:
                counter.end()

    def expect_service(self):
        """Each client that is attached counts on all its keys, and none has ever had an error."""
        goals = {each: each.rounds + 2 for each in self.counters if not each.ending.is_set()}
        self.cluster.wait_until(lambda: all(each.rounds >= goals[each] or each.error
                                            for each in goals))
        if errors := [repr(each.error) for each in self.counters if each.error]:
            self.fail("\n".join([*errors, self.cluster.diagnosis()]))

    def recover(self):
        self.cluster.wait_until_healthy(sorted(node.name for node in self.members))

    def restart(self, node, program, killed=False):
        """While it is away, it misses writes and deletes."""
        self.detach(node)
        if killed:
            node.fawn.kill()
        else:
            self.assertEqual(node.fawn.stop(), 0, node.fawn.output())
        self.expect_service()
        other = next(each for each in self.members if each is not node)
        fresh = varied_items(200, len(self.counters))
        store(other.address, fresh, other.program)
        self.items = ({key: item for key, item in self.items.items() if key not in fresh}
                      | churn(other.memcached, fresh, other.program))
        node.program = program
        node.start()
        self.recover()
        self.cluster.ask("status", "--wait")
        self.attach(node)
        self.expect_service()

    def expect_whole(self):
        """Through every front-end, with each release's command."""
        for node in self.members:
            for program in RELEASED, FAWN:
                found = contents(node.address, program)
                expect_same({key: item for key, item in found.items() if not is_counter(key)},
                            self.items)
            with Wire(node.resp) as wire:
                keys = [key for key in scan(wire, "COUNT", 100) if not is_counter(key)]
            self.assertEqual(keys, sorted(self.items))
        for program in RELEASED, FAWN:
            run(program, "cluster", "verify", "--cluster", self.members[0].address)

    def finish(self):
        self.expect_service()
        for counter in self.counters:
            counter.end()
            self.assertIsNone(counter.error)
            self.items |= counter.items()
        for node in self.members:
            expect_same(contents(node.address), self.items)
        self.assertEqual([(node["differences"], node["damaged"])
                          for node in self.cluster.ask("verify")["nodes"]],
                         [(0, 0)] * len(self.members))

    def join(self, name):
        self.cluster.program = FAWN
        node = self.cluster.new_node(name, "--join", self.members[-1].address)
        self.members.append(node)
        self.recover()
        self.attach(node)
        self.expect_service()

    def test_nodes_join_in_the_middle_of_the_upgrade_and_at_its_end(self):
        """The first copies by digests from both releases, and the second takes streams."""
        a, b, c = self.members
        self.restart(a, FAWN)
        self.join("d")
        self.restart(b, FAWN)
        self.expect_whole()
        self.restart(c, FAWN)
        self.join("e")
        self.restart(a, FAWN, killed=True)
        self.finish()

    def test_under_an_old_leader_and_then_a_new_one(self):
        addresses = [node.address for node in self.members]
        self.counters[LibraryCounter(self.addCleanup, "count-by-cas", addresses)] = None
        leader = self.cluster.leader()
        for node in self.members:
            if node is not leader:
                self.restart(node, FAWN)
                self.expect_whole()
        self.restart(leader, RELEASED)
        self.assertIsNot(self.cluster.leader(), leader)
        self.expect_whole()
        self.restart(leader, FAWN)
        self.expect_whole()
        self.finish()

    def test_a_half_upgraded_cluster_survives_kills_and_changes_its_members(self):
        a, b, c = self.members
        self.restart(a, FAWN)
        self.restart(b, RELEASED, killed=True)
        self.restart(a, FAWN, killed=True)

        self.join("d")
        self.detach(b)
        self.cluster.ask("remove", "b", "--wait")
        self.assertEqual(b.fawn.process.wait(PATIENCE), 0, b.fawn.output())
        self.members.remove(b)
        self.recover()
        self.expect_whole()

        self.restart(c, FAWN, killed=True)
        self.finish()


if __name__ == "__main__":
    release.main()
