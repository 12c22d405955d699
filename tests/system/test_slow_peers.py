"""Whatever is slow to send or to read, or never does, must hold up nobody else."""

import contextlib
import fcntl
import os
import signal
import subprocess
import unittest

import redis

from harness import (FAWN, LONG_REQUEST_TIMEOUT, PATIENCE, SANITIZED, SLOWDOWN, ClusterTest, Wire,
                     answers, free_port, scratch_directory, split_address, wait_until)
from resp import command, read_reply

MEBIBYTE = 1 << 20


class SlowClients(ClusterTest):
    flags = ("--resp", "127.0.0.1:0", *(LONG_REQUEST_TIMEOUT if SLOWDOWN > 1 else ()))

    def setUp(self):
        self.redis = redis.Redis(*split_address(self.fawn.resp), socket_timeout=PATIENCE)
        self.addCleanup(self.redis.connection_pool.disconnect)

    def test_slow_uploads_hold_up_no_other_value_and_all_finish(self):
        upload = b"set slow 0 0 %d\r\n%s\r\n" % (MEBIBYTE, bytes(MEBIBYTE))
        uploaders = [self.connect() for _ in range(150)]
        watcher = self.connect()
        value = b"v" * 100_000
        for start in range(0, len(upload), 100_000):
            part = upload[start:start + 100_000]
            expected = watcher.stats()["bytes_read"] + len(uploaders) * len(part)
            for wire in uploaders:
                wire.send(part)
            wait_until(lambda: watcher.stats()["bytes_read"] >= expected, "the parts to be read")
            self.assertTrue(self.redis.set("quick", value) and self.redis.get("quick") == value)
        self.assertEqual({wire.reader.readline() for wire in uploaders}, {b"STORED\r\n"})
        self.assertEqual(watcher.stats()["shed_connections"], 0)

    def test_a_pipeline_that_is_sent_whole_before_any_reply_is_read(self):
        # With fewer and longer keys, it is still more than the sockets hold in each direction.
        count, key = (30_000, "k" * 1000) if SANITIZED else (300_000, "k" * 100)
        value = key.encode()
        self.redis.set(key, value)
        pipeline = self.redis.pipeline(transaction=False)
        for _ in range(count):
            pipeline.get(key)
        self.assertEqual(pipeline.execute().count(value), count)

    def test_such_a_pipeline_past_the_limit_gets_its_first_replies_and_then_an_error(self):
        value = b"v" * MEBIBYTE
        self.redis.set("large", value)
        wire = self.enterContext(Wire(self.fawn.resp))
        wire.send(command("GET", "large") * 1000 + command("SET", "late", value) * 150)
        answered = 0
        while (reply := read_reply(wire)) == ("$", value):
            answered += 1
        self.assertGreater(answered, 0)
        self.assertRegex(reply[1], rb"^ERR too many requests .* the limit is 64 MiB")
        self.assertEqual(wire.reader.read(), b"")
        self.assertIsNone(self.redis.get("late"))


class LogReader(unittest.TestCase):
    def test_a_node_serves_while_nobody_reads_its_output_and_loses_no_line(self):
        reader, writer = os.pipe()
        self.addCleanup(os.close, reader)
        os.write(writer, b"\n" * fcntl.fcntl(writer, fcntl.F_GETPIPE_SZ))
        address = f"127.0.0.1:{free_port()}"
        node = subprocess.Popen(
            [FAWN, "up", "--data-dir", scratch_directory(self.addCleanup) / "data", "--listen",
             "127.0.0.1:0", "--http", "none", "--memcached", address], stdout=writer, stderr=writer)
        os.close(writer)
        self.addCleanup(node.wait)
        self.addCleanup(node.kill)
        wait_until(lambda: answers(address, b"set k 0 0 1\r\nv\r\n", b"STORED\r\n"), "it to serve")
        node.send_signal(signal.SIGHUP)
        self.assertTrue(answers(address, b"get k\r\n", b"VALUE k 0 1\r\nv\r\nEND\r\n"))
        os.set_blocking(reader, False)
        output = bytearray()

        def has_both_lines():
            with contextlib.suppress(BlockingIOError):
                output.extend(os.read(reader, 1 << 20))
            return b"Fawn is up" in output and b"SIGHUP" in output
        wait_until(has_both_lines, "what it had to say")


if __name__ == "__main__":
    unittest.main()
