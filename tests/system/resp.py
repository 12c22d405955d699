"""Redis's protocol on the wire, and a real Redis to compare with."""

from harness import Process, free_port, scratch_directory


def command(*words):
    words = [word if isinstance(word, bytes) else str(word).encode() for word in words]
    return b"*%d\r\n" % len(words) + b"".join(b"$%d\r\n%s\r\n" % (len(w), w) for w in words)


def read_reply(wire):
    """One reply, as its type and its contents, so that equal replies were equal bytes."""
    line = wire.reader.readline()
    if not line.endswith(b"\r\n"):
        raise ConnectionError(f"closed after {line!r}")
    kind, rest = chr(line[0]), line[1:-2]
    if kind in "$=" and rest != b"-1":
        block = wire.reader.read(int(rest) + 2)
        assert block.endswith(b"\r\n")
        return kind, block[:-2]
    if kind in "*~%":
        return kind, [read_reply(wire) for _ in range(int(rest) * (2 if kind == "%" else 1))]
    return kind, None if kind == "$" else rest


def ask(wire, *words):
    wire.send(command(*words))
    return read_reply(wire)


def real_redis(add_cleanup, *flags):
    """Starts redis-server, and returns its address."""
    port = free_port()
    server = Process(add_cleanup, ["redis-server", "--bind", "127.0.0.1", "--port", port,
                                   "--dir", scratch_directory(add_cleanup), "--save", "",
                                   "--databases", 1, *flags])
    server.wait_for(lambda: "Ready to accept" in server.output(), "Redis to serve")
    return f"127.0.0.1:{port}"


def scan(wire, *options):
    """Every key that a whole SCAN yields, in order."""
    keys, cursor = [], b"0"
    while True:
        (_, cursor), (_, page) = ask(wire, "SCAN", cursor, *options)[1]
        keys += [key for _, key in page]
        if cursor == b"0":
            return sorted(keys)
