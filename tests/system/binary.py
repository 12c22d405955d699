"""Packets of memcached's binary protocol."""

import struct
from collections import namedtuple

HEADER = struct.Struct(">BBHBBHIIQ")
GET, SET, ADD, REPLACE, DELETE, INCR, DECR, QUIT, FLUSH, GETQ, NOOP, VERSION = range(12)
GETK, GETKQ, APPEND, PREPEND, STAT, SETQ, ADDQ, REPLACEQ, DELETEQ, INCRQ, DECRQ = range(12, 23)
QUITQ, FLUSHQ, APPENDQ, PREPENDQ = range(23, 27)
TOUCH, GAT, GATQ, GATK, GATKQ = 0x1C, 0x1D, 0x1E, 0x23, 0x24

Reply = namedtuple("Reply", "opcode status opaque cas extras key value")


def request(opcode, key=b"", extras=b"", value=b"", cas=0, opaque=0):
    body = extras + key + value
    return HEADER.pack(0x80, opcode, len(key), len(extras), 0, 0, len(body), opaque, cas) + body


def read_reply(wire):
    magic, opcode, key, extras, data_type, status, size, opaque, cas = HEADER.unpack(
        wire.reader.read(HEADER.size))
    assert (magic, data_type) == (0x81, 0)
    body = wire.reader.read(size)
    return Reply(opcode, status, opaque, cas, body[:extras], body[extras:extras + key],
                 body[extras + key:])


def read_until_noop(wire):
    replies = []
    while (reply := read_reply(wire)).opcode != NOOP:
        replies.append(reply)
    return replies
