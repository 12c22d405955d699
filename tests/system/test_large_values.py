"""Values so large that a few of them outweigh any count of messages."""

import signal
import unittest
from concurrent.futures import ThreadPoolExecutor

from harness import LONG_REQUEST_TIMEOUT, SANITIZED, SLOWDOWN, Wire, fawn_up, scratch_directory
from nodes import Cluster
from resp import ask, command, read_reply

MEBIBYTE = 1 << 20
LARGEST = 64 * MEBIBYTE


class LargestValues(unittest.TestCase):
    """Three processes, since within one a message is never put in a frame."""

    def setUp(self):
        # A sanitizer takes many times as long to copy such values, and has no huge pages for them.
        self.cluster = Cluster(self, *(("--heartbeat", f"{SLOWDOWN}s") if SANITIZED else ()))
        for node in self.cluster.nodes:
            self.assertEqual(node.fawn.stop(), 0)
        for node in self.cluster.nodes:
            node.start("--max-value-size", "64M", *LONG_REQUEST_TIMEOUT,
                       "--resp", self.cluster.network.new_address(node.host))
        self.cluster.wait_until_healthy("abc")

    def connect(self, node):
        return self.enterContext(Wire(node.fawn.resp))

    def epoch(self):
        return self.cluster.ask("status")["epoch"]

    def at_once(self, node, commands):
        """The replies to commands that the front-end finds waiting together."""
        wires = [self.connect(node) for _ in commands]
        for wire in wires:
            ask(wire, "PING")
        node.fawn.pause()
        for wire, words in zip(wires, commands):
            wire.send(command(*words))
        node.fawn.process.send_signal(signal.SIGCONT)
        with ThreadPoolExecutor(len(wires)) as readers:
            return list(readers.map(read_reply, wires))

    def test_small_requests_of_one_batch_may_write_and_read_more_than_a_frame_holds(self):
        first, second, _ = self.cluster.nodes
        replies = self.at_once(first, [("SETRANGE", "k", 60_000_000, "x")] * 5)
        self.assertEqual(replies, [(":", b"60000001")] * 5)
        # At least one of the two does not own the key, and gets it through the other.
        for node in first, second:
            replies = self.at_once(node, [("GETRANGE", "k", -1, -1)] * 5)
            self.assertEqual(replies, [("$", b"x")] * 5)
        self.assertEqual(ask(self.connect(second), "SET", "k", "small"), ("+", b"OK"))

    def test_three_writers_cause_no_error_and_no_failover(self):
        def write(node):
            wire = self.connect(node)
            value = node.name.encode() * LARGEST
            return [ask(wire, "SET", f"{node.name}{turn}", value) for turn in range(3)]

        epoch = self.epoch()
        with ThreadPoolExecutor(3) as writers:
            replies = list(writers.map(write, self.cluster.nodes))
        events = self.cluster.run("events").stdout.decode()
        self.assertEqual(replies, [[("+", b"OK")] * 3] * 3, events)
        self.assertEqual(self.epoch(), epoch, events)
        self.assertTrue(ask(self.connect(self.cluster.nodes[0]), "GET", "c2")[1] == b"c" * LARGEST)


class Receipts(unittest.TestCase):
    @unittest.skipIf(SANITIZED, "a sanitizer holds on to freed memory")
    def test_the_values_that_gats_return_are_not_kept(self):
        fawn = fawn_up(self.addCleanup, scratch_directory(self.addCleanup) / "data")
        value = b"v" * 1_000_000
        reply = b"VALUE k 0 %d\r\n%s\r\nEND\r\n" % (len(value), value)
        wires = [self.enterContext(Wire(fawn.memcached)) for _ in range(290)]
        wires[0].ask(b"set k 0 0 %d\r\n%s\r\n" % (len(value), value))
        before = fawn.resident_bytes()
        for wire in wires:
            wire.send(b"gat 0 k\r\n")
        with ThreadPoolExecutor(len(wires)) as readers:
            answered = readers.map(lambda wire: wire.reader.read(len(reply)) == reply, wires)
            self.assertTrue(all(answered))
        self.assertLess(fawn.resident_bytes() - before, 160 * MEBIBYTE)


if __name__ == "__main__":
    unittest.main()
