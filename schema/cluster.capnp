@0xb7c2e94a1d6f3085;
# The cluster map and what changes it. The fields are explained beside their C++ twins, in
# actors/ring/cluster_map.hpp, actors/ring/view.hpp and actors/ring/commands.hpp.

using Cxx = import "/capnp/c++.capnp";
$Cxx.namespace("fawn::schema");

struct Address {
  host @0 :Text;
  port @1 :UInt16;
}

struct Peer {
  id @0 :UInt64;
  address @1 :Address;
}

struct Arc {
  first @0 :UInt64;
  last @1 :UInt64;
}

struct Settings {
  replicas @0 :UInt32;
  minReplicas @1 :UInt32;
  vids @2 :UInt32;
  heartbeatMisses @3 :UInt32;
  heartbeatMs @4 :Int64;
  leaseMs @5 :Int64;
  graceMs @6 :Int64;
  release @7 :UInt32;  # of the writer, which says which of the later fields it knew
  copyBytesPerSecond @8 :UInt64;
  evicts @9 :Bool;
}

struct Profile {
  id @0 :UInt64;
  name @1 :Text;
  address @2 :Address;
  manager @3 :Bool;
  frontend @4 :Bool;
  backend @5 :Bool;
  zone @6 :Text;
  weight @7 :Float64;
  machine @8 :Text;
}

struct Stamp {
  arc @0 :Arc;
  version @1 :UInt64;
  damaged @2 :Bool;
  vouched @3 :Bool;
  dropped @4 :Bool;
}

struct NodeRecord {
  profile @0 :Profile;
  session @1 :UInt64;
  tokens @2 :List(UInt64);
  up @3 :Bool;
  diskFailed @4 :Bool;
  resting @5 :Bool;
  out @6 :Bool;
  leaving @7 :Bool;
  voter @8 :Bool;
  failures @9 :UInt32;
  cutFrom @10 :UInt64;
  release @11 :UInt32;
  copies @12 :List(Stamp);
  givenUp @13 :Bool;
  full @14 :Bool;
  cuts @15 :List(UInt32);
}

struct Replica {
  enum Phase { serving @0; flushing @1; precopying @2; }
  node @0 :UInt64;
  vid @1 :UInt64;
  phase @2 :Phase;
  since @3 :UInt64;
  secondSource @4 :Bool;
}

struct Range {
  arc @0 :Arc;
  version @1 :UInt64;
  replicas @2 :List(Replica);
  owner @3 :UInt64;
  ownerSession @4 :UInt64;
  revived @5 :UInt64;
  writable @6 :Bool;
  holders @7 :List(UInt64);
  wanted @8 :List(UInt64);
  donors @9 :List(UInt64);
  donatedAfter @10 :UInt64;
  served @11 :UInt64;
  begun @12 :UInt64;
}

struct Event {
  number @0 :UInt64;
  epoch @1 :UInt64;
  timeMs @2 :Int64;
  text @3 :Text;
}

struct ClusterMap {
  epoch @0 :UInt64;
  settings @1 :Settings;
  founders @2 :UInt32;
  nodes @3 :List(NodeRecord);
  removed @4 :List(UInt64);
  ranges @5 :List(Range);
  flushed @6 :UInt64;
  flushAtMs @7 :Int64;
  recentFlushes @8 :List(UInt64);
  events @9 :List(Event);
  recovering @10 :Bool;
  founder @11 :Peer;
}

struct View {
  enum Standing { up @0; down @1; removed @2; }
  struct Wedge {
    last @0 :UInt64;
    owner @1 :UInt64;
    session @2 :UInt64;
  }
  epoch @0 :UInt64;
  session @1 :UInt64;
  standing @2 :Standing;
  settings @3 :Settings;
  flushed @4 :UInt64;
  ranges @5 :List(Range);
  keep @6 :List(Arc);
  wedges @7 :List(Wedge);
  watch @8 :List(UInt64);
  peers @9 :List(Peer);
  managers @10 :List(Peer);
  release @11 :UInt32;
  misheard @12 :Bool;
  witnesses @13 :List(Peer);
  full @14 :Bool;
  leaving @15 :Bool;
  backends @16 :UInt32;
}

struct Command {
  union {
    none @0 :Void;
    remove :group {
      node @1 :UInt64;
      force @2 :Bool;
    }
    configure @3 :Settings;
    acceptLoss @4 :Void;
    registration :group {
      profile @5 :Profile;
      session @6 :UInt64;
      diskFailed @7 :Bool;
      incomplete @8 :Bool;
      replaces @9 :UInt64;
      release @17 :UInt32;
      copies @18 :List(Stamp);
      seen @19 :UInt64;
      flushed @20 :UInt64;
      bootstraps @21 :Bool;
      succeeds @28 :UInt64;
      cuts @29 :List(UInt32);
    }
    copied :group {
      node @10 :UInt64;
      arc @11 :Arc;
      since @12 :UInt64;
    }
    renew :group {
      last @13 :UInt64;
      version @14 :UInt64;
    }
    flush :group {
      id @15 :UInt64;
      atMs @16 :Int64;
      seen @32 :UInt64;
    }
    mend :group {
      node @22 :UInt64;
      last @23 :UInt64;
      version @24 :UInt64;
    }
    setFull :group {
      node @25 :UInt64;
      session @26 :UInt64;
      full @27 :Bool;
    }
    stop :group {
      node @30 :UInt64;
      session @31 :UInt64;
    }
  }
}

struct Proposal {
  # One entry of the Raft log. It holds the outcome of the leader's decision, not the commands, so
  # that managers of different releases cannot come to different maps.
  base @0 :UInt64;            # applies only to a map of this epoch
  changes @1 :ClusterMap;     # with only the nodes, ranges and events that are new or different
  forgotten @2 :List(UInt64); # nodes that are gone
  eventsKept @3 :UInt32;
}

struct Latencies {
  counts @0 :List(UInt64);  # Entry i: under 8 * 2^i microseconds. The 22nd has no bound.
  totalNs @1 :UInt64;
}

struct NodeReport {
  node @0 :UInt64;
  keys @1 :UInt64;
  liveBytes @2 :UInt64;
  diskBytes @3 :UInt64;
  indexBytes @4 :UInt64;
  queuedBytes @5 :UInt64;
  writes @6 :UInt64;
  syncs @7 :UInt64;
  deviceReads @8 :UInt64;
  compactions @9 :UInt64;
  full @10 :Bool;
  replicaReads @11 :UInt64;
  cacheHits @12 :UInt64;
  copiedBytes @13 :UInt64;
  copiedRecords @14 :UInt64;
  verification :group {
    id @15 :UInt64;
    finished @16 :Bool;
    ranges @17 :UInt64;
    rangesDone @18 :UInt64;
    records @19 :UInt64;
    differences @20 :UInt64;
    damaged @21 :UInt64;
    healed @22 :UInt64;
  }
  gets @23 :Latencies;
  clientWrites @24 :Latencies;
  errors @25 :UInt64;
  clockSkewMs @26 :Int64;
  format @27 :UInt32;
  runs @28 :UInt64;
  runBytes @29 :UInt64;
  merges @30 :UInt64;
  owedBytes @31 :UInt64;
  givenBytes @32 :UInt64;
  writtenBytes @33 :UInt64;
  indexBudgetBytes @34 :UInt64;
  flashBudgetBytes @35 :UInt64;
  copyBytesLeft @36 :UInt64;
  copyBytesPerSecond @37 :UInt64;
  evictions @38 :UInt64;
  capacityBytes @39 :UInt64;
  shards @40 :UInt32;
  stores @41 :UInt32;
}

struct NodeState {
  # What a node keeps under the key "node" of its control store.
  id @0 :UInt64;
  cluster @1 :UInt64;
  founder @2 :Bool;
  hasData @3 :Bool;  # its data store exists, so a missing one is a loss
  replaces @4 :UInt64;
  managers @5 :List(Peer);
  acquaintances @6 :List(Peer);
  address @7 :Address;  # where it last ran
  flushed @8 :UInt64;   # the last flush_all that it heard of
  release @9 :UInt32;   # the lowest in its cluster, when it last heard
  rounds @10 :UInt32;   # that suit the cluster's size: see actors/ring/striping.hpp
}
