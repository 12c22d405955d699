@0xd3a85f71c62e90b4;
# What managers say to each other, and what each keeps in its store. The fields are those of the
# Raft paper.

using Cxx = import "/capnp/c++.capnp";
$Cxx.namespace("fawn::schema::raft");

struct Member {
  id @0 :UInt64;
  votes @1 :Bool;
}

struct Entry {
  term @0 :UInt64;
  union {
    command @1 :Data;
    barrier @2 :Void;
    members @3 :List(Member);
  }
}

struct Snapshot {
  index @0 :UInt64;
  term @1 :UInt64;
  members @2 :List(Member);
  state @3 :Data;
}

struct Ballot {
  term @0 :UInt64;
  votedFor @1 :UInt64;
}

struct Message {
  term @0 :UInt64;
  union {
    append :group {
      previousIndex @1 :UInt64;
      previousTerm @2 :UInt64;
      commitIndex @3 :UInt64;
      entries @4 :List(Entry);
      snapshot @5 :Snapshot;  # If present, it ends at previousIndex.
    }
    appended :group {
      rejectedIndex @6 :UInt64;
      lastIndex @7 :UInt64;
    }
    requestVote :group {
      lastIndex @8 :UInt64;
      lastTerm @9 :UInt64;
      preVote @10 :Bool;
      disruptLeader @11 :Bool;
    }
    vote :group {
      granted @12 :Bool;
      preVote @13 :Bool;
    }
    takeOver :group {
      lastIndex @14 :UInt64;
      lastTerm @15 :UInt64;
    }
  }
}
