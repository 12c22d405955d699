@0xe5f81c3b9a2d4767;
# The root of every frame.

using Cxx = import "/capnp/c++.capnp";
$Cxx.namespace("fawn::schema");

using Path = import "data.capnp";
using Cluster = import "cluster.capnp";

struct Hello {
  # The first frame in each direction. The side that was called answers with its own, or a goodbye.
  enum Lane { control @0; data @1; bulk @2; }
  cluster @0 :UInt64;  # 0 from clients, and from nodes that have none yet
  boot @1 :UInt64;     # differs for every start of the sender
  lane @2 :Lane;
  address @3 :Cluster.Address;  # absent from clients
  password @4 :Data;
}

struct Routes {
  # Which front-end owns which keys.
  struct Stretch {
    last @0 :UInt64;            # it starts after the one before
    owner @1 :Cluster.Address;  # absent if there is none
  }
  epoch @0 :UInt64;  # 0 while the front-end has no place in a cluster
  valueBytesMax @1 :UInt32;
  stretches @2 :List(Stretch);  # only if `epoch` is past the one in the request
}

struct Failure {
  enum Code {
    invalidArgument @0; notFound @1; alreadyExists @2; locked @3; foreign @4; newerFormat @5;
    damaged @6; noSpace @7; io @8; unavailable @9; unknownOutcome @10;
  }
  code @0 :Code;
  message @1 :Text;
}

enum Ping {
  test @0;    # from anyone who has waited too long for an answer
  watch @1;   # from a front-end to the back-ends of its wedge
  leader @2;
}

struct Request {
  # From a client to any node, or from a node to the managers.
  id @0 :UInt64;
  union {
    identify @1 :Void;
    invite :group {
      seeds @2 :List(Cluster.Address);
      replaces @3 :UInt64;
    }
    map @4 :Void;
    command @5 :Cluster.Command;
    survey @6 :UInt64;  # the verification, or 0
    routes @7 :UInt64;  # to a front-end: the epoch of the routes that the client has
  }
}

struct Response {
  id @0 :UInt64;
  union {
    done @1 :Void;
    failure @2 :Failure;
    profile @3 :Cluster.Profile;
    map @4 :Cluster.ClusterMap;
    survey @5 :List(Cluster.NodeReport);
    routes @6 :Routes;
  }
}

struct Fill {
  # How full a back-end is: see actors/ring/fill.hpp.
  liveBytes @0 :UInt64;
  capacityBytes @1 :UInt64;
  keys @2 :UInt64;
  keptShare @3 :Float64;
  servedShare @4 :Float64;
}

struct Candidates {
  # The keys from the start of an arc, for its owner to choose what to evict.
  struct Candidate {
    key @0 :Data;
    valueBytes @1 :UInt32;
    expired @2 :Bool;
  }
  id @0 :UInt64;
  last @1 :UInt64;  # it has the arc's keys up to here
  keys @2 :List(Candidate);
  failed @3 :Bool;
}

struct Message {
  union {
    hello @0 :Hello;
    goodbye @1 :Failure;  # why the sender closes the connection
    noSuchNode @2 :Void;  # sent in the name of a node that is not at this address

    range @3 :Path.RangeMessage;
    release @4 :Path.Release;
    calls @5 :Path.Calls;
    receipts @6 :Path.Receipts;
    answers @7 :Path.Answers;
    refusal @8 :Path.Refusal;

    ping @9 :Ping;
    pong @10 :Void;
    seek @11 :Void;  # asks any node for its directory
    directory :group {
      cluster @12 :UInt64;
      managers @13 :List(Cluster.Peer);
      release @42 :UInt32;  # as in NodeState, for a newcomer
      rounds @43 :UInt32;
    }
    view @14 :Cluster.View;
    poll :group {
      # The leader asks a node for its report.
      survey @15 :UInt64;
      verification @16 :UInt64;
    }
    request @17 :Request;
    response @18 :Response;

    # To the managers. All but the leader ignore all but `raft`.
    raft @19 :Data;
    viewTaken @20 :UInt64;
    complaint @21 :UInt64;  # the node that does not answer the sender
    managerLease :group {
      last @22 :UInt64;
      version @23 :UInt64;
      askedAt @24 :Int64;
    }
    polled :group {
      survey @25 :UInt64;
      report @26 :Cluster.NodeReport;
    }

    scan @27 :Path.Scan;
    page @28 :Path.Page;

    clockRequest @29 :Int64;  # the asker's monotonic clock, which the reading echoes
    clockReading :group {
      askedAt @30 :Int64;
      wallNs @31 :Int64;
      process @33 :UInt64;  # the id of the first node in the sender's process
    }
    rival @32 :Cluster.Address;  # where a process runs under the receiver's id

    # From a front-end that evicts to a back-end, and back.
    fillRequest :group {
      id @34 :UInt64;
      position @41 :UInt64;  # names the store
    }
    filled :group {
      id @35 :UInt64;
      fill @36 :Fill;
    }
    candidatesRequest :group {
      id @37 :UInt64;
      arc @38 :Cluster.Arc;
      keysMax @39 :UInt32;
    }
    candidates @40 :Candidates;
    uses @44 :List(UInt64);  # to the owner of a range: the positions of keys that have been read
  }
}
