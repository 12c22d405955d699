"""`fawn cluster`, against real nodes."""

import json
import shutil
import signal
import unittest

from harness import PATIENCE, SANITIZED, Fawn
from nodes import Cluster, Node, fill, is_filled

STOCK = 2000


class ClusterCommands(unittest.TestCase):
    def setUp(self):
        self.cluster = Cluster(self)
        self.a, self.b, self.c = self.cluster.nodes
        fill(self.a.memcached, STOCK)

    def expect_refusal(self, cause, *words):
        done = self.cluster.run(*words)
        self.assertEqual(done.returncode, 2, done.stdout)
        self.assertIn(cause, done.stderr.decode())

    def expect_members(self, names):
        self.cluster.wait_until_healthy(names)
        [node] = (node for node in self.cluster.nodes if node.name == names[0])
        self.assertTrue(is_filled(node.memcached, STOCK))

    def test_views_agree_with_each_other(self):
        status = self.cluster.ask("status")
        self.assertEqual([(node["keys"], node["voter"]) for node in status["nodes"]],
                         [(STOCK, True)] * 3)
        ranges = self.cluster.ask("ring")["ranges"]
        self.assertAlmostEqual(sum(each["share"] for each in ranges), 1)
        place = self.cluster.ask("locate", "stock-7")
        self.assertIn(place["range"], ranges)
        self.assertTrue(place["range"]["first"] <= place["position"] <= place["range"]["last"])
        chain = " > ".join(member["name"] for member in place["range"]["chain"])
        self.assertIn(chain, self.cluster.run("locate", "stock-7").stdout.decode())
        self.assertRegex(self.cluster.run("status").stdout.decode(), rf"b +{self.b.address} +up")
        self.assertEqual([node["records"] for node in self.cluster.ask("verify")["nodes"]],
                         [STOCK] * 3)

        follower = Fawn(self.addCleanup, "cluster", "events", "--follow", "--json",
                        "--cluster", self.c.address)
        follower.wait_for(lambda: "c joins" in follower.output(), "past events")
        self.c.fawn.kill()
        follower.wait_for(lambda: "c is down" in follower.output(), "a new event")
        numbers = [json.loads(line)["number"] for line in follower.output().splitlines()]
        self.assertEqual(numbers, list(range(1, len(numbers) + 1)))
        self.assertEqual(self.cluster.ask("status")["health"], "degraded")
        unsound = self.cluster.run("verify", "--json")
        self.assertEqual((unsound.returncode, json.loads(unsound.stdout)["unchecked"]), (1, ["c"]))
        self.expect_refusal("no majority", "remove", "a")

    def test_a_dry_run_predicts_a_join_and_changes_nothing(self):
        d = self.cluster.new_node("d")
        [move] = self.cluster.ask("add", d.address, "--dry-run")["moves"]
        self.assertEqual(len(self.cluster.ask("status")["nodes"]), 3)
        self.cluster.ask("add", d.address, "--wait")
        joined = self.cluster.ask("status")["nodes"][3]
        self.assertEqual(move["to"], "d")
        self.assertAlmostEqual(move["share"], joined["share"])
        self.assertAlmostEqual(move["bytes"] / joined["live_bytes"], 1, delta=0.1)
        self.assertEqual(self.cluster.ask("add", d.address)["steps"], [])

        self.cluster.ask("set-replicas", 4, "--wait")
        self.assertEqual(self.cluster.ask("status")["nodes"][3]["keys"], STOCK)
        self.cluster.ask("set-replicas", 2, "--wait")
        self.cluster.ask("configure", "--grace", "10m")
        settings = self.cluster.ask("status")["settings"]
        self.assertEqual((settings["replicas"], settings["grace_ms"]), (2, 600_000))
        self.expect_members("abcd")

    def test_changes_that_would_do_harm_are_refused(self):
        self.expect_refusal("2 working back-ends for 3 replicas", "remove", "b")
        self.expect_refusal("need 4 back-ends", "set-replicas", 4)
        self.expect_refusal("no node 'z'", "remove", "z")
        self.expect_refusal("cannot replace itself", "replace", "b", self.b.address)
        nowhere = self.cluster.network.new_address(self.a.host)
        self.expect_refusal(nowhere, "add", nowhere)

        stranger = Node(self.cluster, "stranger", ()).start("--bootstrap", "--replicas", 1)
        stranger.fawn.wait_until_serving()
        self.expect_refusal("different clusters", "add", stranger.address)
        self.assertEqual(stranger.fawn.stop(), 0)
        stranger.start("--join", self.a.address)
        self.assertEqual(stranger.fawn.process.wait(PATIENCE), 2)
        self.assertIn("different clusters", stranger.fawn.output())
        self.expect_members("abc")

    @unittest.skipIf(SANITIZED, "the stranger must serve within the time that a greeting may take")
    def test_a_node_of_another_cluster_is_refused_though_it_serves_before_its_seed_answers(self):
        stranger = Node(self.cluster, "stranger", ()).start("--bootstrap", "--replicas", 1)
        self.assertEqual(stranger.fawn.wait_until_serving().stop(), 0)
        self.a.fawn.pause()
        stranger.start("--join", self.a.address).fawn.wait_until_serving()
        self.a.fawn.process.send_signal(signal.SIGCONT)
        self.assertEqual(stranger.fawn.process.wait(PATIENCE), 2)
        self.assertIn("different clusters", stranger.fawn.output())

    def test_the_wiped_founder_joins_instead_of_founding_again(self):
        self.a.fawn.kill()
        shutil.rmtree(self.a.directory)
        self.a.start()
        self.a.fawn.wait_until_serving()
        self.assertTrue(is_filled(self.a.memcached, STOCK))

    def test_a_dead_node_is_replaced(self):
        self.a.fawn.kill()
        self.cluster.ask("replace", "a", self.cluster.new_node("d").address, "--wait")
        self.expect_members("bcd")

    def test_apply_reaches_the_file_and_is_safe_to_repeat(self):
        d, e = self.cluster.new_node("d"), self.cluster.new_node("e")
        path = self.cluster.directory / "members.txt"
        for cause, text in [("lists no node", "# none\n"), ("'typo'", "a\nb\ntypo\n"),
                            (":2: expected one address or name", "a\nb c\n"),
                            ("2 working back-ends for 3 replicas", "a\nb\n")]:
            path.write_text(text)
            self.expect_refusal(cause, "apply", path)
        path.write_text(f"\ufeff# wanted\r\nreplicas = 2\r\nc\r\n{d.address}\r\n{e.address} \r\n")
        self.assertEqual(len(self.cluster.ask("apply", path, "--wait")["steps"]), 5)
        self.assertEqual(self.cluster.ask("apply", path, "--wait")["steps"], [])
        self.expect_members("cde")
        for node in self.a, self.b:
            self.assertEqual(node.fawn.process.wait(PATIENCE), 0, node.fawn.output())

    def test_every_node_may_come_back_at_another_address(self):
        for node in self.cluster.nodes:
            node.fawn.kill()
            node.move()
        self.b.flags = self.c.flags = ("--join", self.a.address)
        for node in self.cluster.nodes:
            node.start()
        self.expect_members("abc")

    def test_one_survivor_recovers_a_lost_majority(self):
        for node in self.cluster.nodes:
            node.fawn.kill()
        shutil.rmtree(self.a.directory)
        shutil.rmtree(self.b.directory)
        self.c.start("--recover-managers")
        self.cluster.wait_until(lambda: b"c is back" in self.cluster.run("events").stdout)
        for old, new in ("a", "d"), ("b", "e"):
            self.cluster.ask("replace", old, self.cluster.new_node(new).address)
        self.expect_members("cde")


if __name__ == "__main__":
    unittest.main()
