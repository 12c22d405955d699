"""The same random commands go to Fawn and to a real Redis 7, which must reply alike.

The commands keep clear of the differences that docs/protocols.md lists. Expiries are past or at
least an hour away, so that no reply depends on timing. FAWN_SEEDS=N runs more seeds.
"""

import os
import random
import time
import unittest

from harness import ClusterTest, Wire, fawn_with_password, scratch_directory
from resp import ask, command, read_reply, real_redis, scan

SEEDS = int(os.environ.get("FAWN_SEEDS", 2))
BATCHES = 120
LARGEST = 2**63 - 1
KEYS = [b"a", b"b", b"n", b"any\x00 bytes\r\n\xff", b"L" * 4096]
INTEGERS = [0, 1, -1, 7, -12, 1000, LARGEST, LARGEST - 5, -LARGEST, -LARGEST - 1]
NOT_INTEGERS = ["", "x", "1.5", " 1", "1 ", "+1", "01", "-0", "-", LARGEST + 1, "1e3"]
REALS = ["0.1", "-0.1", "1e3", "3.0e-5", "-0.0", "0x1p4", "1e-30", "1e4000", "-1e4000", "1.1e4932",
         "1e5000", "1e-5000", "inf", "-inf", "nan", ".5", "5.", "1,5", "1\x00"]
ARITIES = """get set setnx setex psetex getset getdel getex mget mset del unlink exists touch incr
decr incrby decrby incrbyfloat append strlen getrange substr setrange expire pexpire expireat
pexpireat persist ttl pttl expiretime pexpiretime type echo select""".split()
FIXED = """\
ping|ping a|ping a b|echo|select 0|select 1|select -1|select x|dbsize|dbsize x|flushall x
|flushdb sync async|auth|auth x|auth default x|auth other x|auth a b c|hello 1|hello 4|hello x
|hello 3 auth a|hello 3 bogus|hello 3 auth other x|client|client bogus|client getname|client id x
|client setname|client setname me|client setname é|config|config get|config bogus|command bogus
|config get databases|config get nothing|config get maxmemory-pol?cy|command info bogus|exec
|discard|multi x|scan|scan x|scan 18446744073709551616|scan 0 count|scan 0 count 0|scan 0 count x
|scan 0 match|scan 0 bogus 1|info bogus|info cluster|bogus|Bogus a b""".replace("\n|", "|")
INLINE = [b"\r\n", b"  PING  \n", b"*0\r\n", b"*-1\r\n", b"set a 'it\\'s \\n'\r\n", b"get\ta\r\n",
          b'set a "\\x41\\xzz\\n\\"\\q"\r\n', b"mset a pre\"fix\" b ''\r\n", b"mget a b n\r\n"]
BROKEN = [b"*x\r\n", b"*2147483648\r\n", b"*1\r\n+PING\r\n", b"*1\r\n$x\r\n", b"*1\r\n$-1\r\n",
          b"*1\r\n$536870913\r\n", b'get "a\r\n', b"get 'a'b\r\n", b"x" * 65537,
          b"QUIT\r\nPING\r\n"]


class Commands:
    """Draws commands as lists of words."""

    def __init__(self, seed):
        self.random = random.Random(seed)
        self.pick = self.random.choice
        self.now = int(time.time())

    def key(self):
        return self.pick(KEYS)

    def keys(self):
        return [self.key() for _ in range(self.random.randint(1, 5))]

    def mostly(self, usual, unusual):
        return self.pick(usual if self.random.random() < 0.85 else unusual)

    def value(self):
        return self.pick([self.pick(INTEGERS), self.pick(INTEGERS), self.pick(NOT_INTEGERS + REALS),
                          self.random.randbytes(self.pick([3, 3, 40, 30_000]))])

    def index(self):
        return self.mostly(range(-6, 7), INTEGERS + NOT_INTEGERS)

    def time(self, unit):
        """Times from now differ by an hour or more from each other, and from fixed times."""
        if unit in ("exat", "pxat"):
            times = [self.now + 1800 + 3600 * hours for hours in (-9, 1, 2, 3)] + [4102444800]
        else:
            times = [3600 * self.random.randrange(1, 10**6)]
        times = [t * 1000 + 600 if unit.startswith("p") else t for t in times]
        overflowing = [] if unit == "pxat" else [LARGEST]
        return self.mostly(times, [0, -1, -LARGEST, *overflowing, *NOT_INTEGERS])

    def options(self, *plain):
        words = []
        for _ in range(self.pick([0, 1, 1, 2, 2, 3])):
            word = self.mostly([*plain, "ex", "px", "exat", "pxat"], ["nx", "persist", "x"])
            words += [self.pick([word, word.upper()])]
            words += [self.time(word)] if word[:2] in ("ex", "px") else []
        return words + self.mostly([[]], [["ex"]])

    def expire(self):
        name, unit = self.pick([("expire", "ex"), ("pexpire", "px"), ("expireat", "exat"),
                                ("pexpireat", "pxat")])
        conditions = [self.mostly(["nx", "XX", "gt", "lt"], ["x"])
                      for _ in range(self.pick([0, 1, 1, 2]))]
        return [name, self.key(), self.time(unit), *conditions]

    def wrong_length(self):
        name = self.pick(ARITIES)
        return [name] + ["a"] * self.pick([0, 1, 3, 5])

    def draw(self):
        key, value, pick = self.key, self.value, self.pick
        return pick([
            lambda: [pick(["get", "GET", "strlen", "type", "getdel", "persist"]), key()],
            lambda: [pick(["ttl", "pttl", "expiretime", "pexpiretime"]), key()],
            lambda: ["Set", key(), value(), *self.options("nx", "xx", "get", "keepttl")],
            lambda: ["set", key(), pick(INTEGERS)],
            lambda: ["getex", key(), *self.options("persist")],
            lambda: [pick(["setnx", "getset", "append"]), key(), value()],
            lambda: pick([["setex", key(), self.time("ex"), value()],
                          ["psetex", key(), self.time("px"), value()]]),
            lambda: [pick(["mget", "mget", "exists", "touch", "del", "unlink"]), *self.keys()],
            lambda: ["mset", *(word for each in self.keys() for word in (each, value()))],
            lambda: [pick(["incr", "decr"]), key()],
            lambda: [pick(["incrby", "decrby"]), key(), self.mostly(INTEGERS, NOT_INTEGERS)],
            lambda: ["incrbyfloat", key(), pick(REALS + INTEGERS + NOT_INTEGERS)],
            lambda: [pick(["getrange", "substr"]), key(), self.index(), self.index()],
            lambda: ["setrange", key(), self.mostly(range(-1, 50), NOT_INTEGERS), value()],
            self.expire, self.expire, self.wrong_length,
            lambda: pick(FIXED.split("|")).split(),
            lambda: self.mostly([["nothing", *self.keys()]], [["flushall"], ["flushdb", "async"]]),
        ])()


def alike(words, ours, theirs):
    """The two clocks are read at different moments."""
    slack = {"ttl": 600, "expiretime": 600, "pttl": 600_000, "pexpiretime": 600_000}.get(words[0])
    if slack and ours[0] == theirs[0] == ":" and int(theirs[1]) > 0:
        return abs(int(ours[1]) - int(theirs[1])) < slack
    return ours == theirs


class Differential(ClusterTest):
    flags = ("--resp", "127.0.0.1:0", "--durability", "buffered")

    @classmethod
    def setUpClass(cls):
        super().setUpClass()
        cls.addresses = cls.fawn.resp, real_redis(cls.addClassCleanup)

    def connect_both(self, version=2, addresses=None):
        wires = [self.enterContext(Wire(address)) for address in addresses or self.addresses]
        if not addresses:
            for wire in wires:
                self.assertEqual(ask(wire, "HELLO", version)[0], "%" if version == 3 else "*")
                self.assertEqual(ask(wire, "FLUSHALL"), ("+", b"OK"))
        return wires

    def assert_alike(self, wires, *words):
        self.assertEqual(*(ask(wire, *words) for wire in wires), words)

    def test_random_commands(self):
        for seed in range(2 * SEEDS):
            commands = Commands(seed)
            wires = self.connect_both(2 + seed % 2)
            for _ in range(BATCHES):
                batch = [commands.draw() for _ in range(commands.random.randint(1, 30))]
                batch.append(["mget", *KEYS])
                data = b"".join(command(*words) for words in batch)
                cut = commands.random.randrange(len(data))
                for part in data[:cut], data[cut:]:
                    for wire in wires:
                        wire.send(part)
                for words in batch:
                    ours, theirs = (read_reply(wire) for wire in wires)
                    self.assertTrue(alike(words, ours, theirs),
                                    f"seed {seed}: {words!r:.300}\n{ours!r:.300}\n{theirs!r:.300}")

    def test_commands_that_name_no_key(self):
        for version in 2, 3:
            wires = self.connect_both(version)
            for line in [*FIXED.split("|"), "multi", "multi", "exec", "multi", "discard"]:
                self.assert_alike(wires, *line.split())

    def test_fixed_expiries_come_back_exactly(self):
        wires = self.connect_both()
        for ms in 4102444800499, 4102444800500, 2**62:
            self.assert_alike(wires, "set", "k", "v", "pxat", ms)
            for words in ["expiretime", "k"], ["pexpiretime", "k"], ["pexpireat", "k", ms, "gt"]:
                self.assert_alike(wires, *words)

    def test_hello_and_command_info_have_the_same_shape(self):
        for version in 2, 3:
            wires = self.connect_both(version)
            ours, theirs = (ask(wire, "HELLO") for wire in wires)
            for reply in ours, theirs:
                del reply[1][7], reply[1][3]  # The connection's id, and the release.
            self.assertEqual(ours, theirs)
            ours, theirs = (ask(wire, "COMMAND", "INFO", *ARITIES)[1] for wire in wires)
            for (_, one), (_, other) in zip(ours, theirs, strict=True):
                self.assertEqual(one[:2] + one[3:6], other[:2] + other[3:6])
                self.assertLessEqual(set(one[2][1]), set(other[2][1]))

    def test_inline_commands(self):
        wires = self.connect_both()
        for line in INLINE:
            for wire in wires:
                wire.send(line + b"GET a\r\nECHO end\r\n")
            self.assertEqual(*(wire.read_until(b"$3\r\nend\r\n") for wire in wires), line)

    def test_broken_input_gets_the_same_error_and_is_closed(self):
        for data in BROKEN:
            replies = []
            for wire in self.connect_both():
                wire.send(data)
                replies.append(wire.reader.readline())
                self.assertRaises(ConnectionError, read_reply, wire)
            self.assertEqual(*replies, data[:40])

    def test_scan_and_dbsize(self):
        wires = self.connect_both()
        draws = random.Random(1)

        def text(alphabet, most):
            return "".join(draws.choices(alphabet, k=draws.randint(1, most)))
        keys = sorted({text("abc-]^\\*", 4) for _ in range(300)})
        self.assert_alike(wires, "MSET", *(word for key in keys for word in (key, "v")))
        self.assert_alike(wires, "DEL", *keys[:20])
        self.assert_alike(wires, "PEXPIREAT", keys[20], 1)
        self.assert_alike(wires, "DBSIZE")
        choices = [[], ["COUNT", 1], ["TYPE", "STRING"], ["TYPE", "list"], ["COUNT", LARGEST // 99]]
        choices += [["COUNT", 1000, "MATCH", text("abc-[[]]^\\**?", 6)] for _ in range(150)]
        for options in choices:
            self.assertEqual(*(scan(wire, *options) for wire in wires), options)

    def test_passwords(self):
        directory = scratch_directory(self.addCleanup)
        (directory / "password").write_text("secret\n")
        fawn = fawn_with_password(self.addCleanup, directory / "data", directory / "password")
        addresses = fawn.resp, real_redis(self.addCleanup, "--requirepass", "secret")
        refused = ["get a", "ping", "bogus", "get", "multi", "hello 3", "auth wrong", "client id",
                   "auth other secret", "hello 3 auth default wrong", "get a"]
        for login in "auth secret", "auth default secret", "hello 3 auth default secret setname me":
            wires = self.connect_both(addresses=addresses)
            for line in refused:
                self.assert_alike(wires, *line.split())
            self.assertEqual(*(ask(wire, *login.split())[0] for wire in wires))
            for line in "get a", "auth wrong", "client getname":
                self.assert_alike(wires, *line.split())


if __name__ == "__main__":
    unittest.main()
