@0xd3a1f0b6c45e7a91;
# The data path. Every message carries a batch.

using Cxx = import "/capnp/c++.capnp";
$Cxx.namespace("fawn::schema");

struct Attributes {
  version @0 :UInt64;
  tag @1 :UInt64;
  expiresMs @2 :Int64;
  flags @3 :UInt32;
  marks @4 :UInt8;
}

struct Entry {
  position @0 :UInt64;
  version @1 :UInt64;
}

struct Record {
  key @0 :Data;
  value @1 :Data;
  attributes @2 :Attributes;
  erased @3 :Bool;
}

struct Identity {
  # Names a write across retries, so that it applies once.
  origin @0 :UInt64;   # the front-end that took it from the client
  number @1 :UInt64;
  settled @2 :UInt64;  # the origin will not retry numbers below this
  birth @3 :UInt64;    # the origin's epoch when the write was first sent
}

struct Operation {
  enum Kind {
    get @0; fetch @1; set @2; add @3; replace @4; append @5; prepend @6;
    increment @7; decrement @8; touch @9; erase @10;
    addInteger @11; addReal @12; patch @13;
  }
  kind @0 :Kind;
  key @1 :Data;
  value @2 :Data;
  flags @3 :UInt32;
  options @4 :UInt32;
  valueBytesLimit @5 :UInt32;
  cas @6 :UInt64;
  delta @7 :UInt64;
  initial @8 :UInt64;
  expiresMs @9 :Int64;
  vivifyExpiresMs @10 :Int64;
  recacheBeforeMs @11 :Int64;
  identity @12 :Identity;  # absent from clients and on gets
}

struct Receipt {
  # What became of one operation.
  enum Disposition {
    done @0;
    retry @1;      # not carried out; `value` says why
    alone @2;      # its item is large: send it in a batch of its own
    forgotten @3;  # the chain cannot tell whether it has seen the write; `cas` is a safe birth
  }
  enum Status {
    ok @0; notFound @1; exists @2; notStored @3; notNumeric @4; tooLarge @5;
    deferred @6; failed @7; unknown @8;
  }
  index @0 :UInt32;  # in the batch that it answers
  disposition @1 :Disposition;
  status @2 :Status;
  value @3 :Data;
  flags @4 :UInt32;
  marks @5 :UInt8;
  maybeApplied @6 :Bool;  # by an earlier attempt of the front-end that answers
  cas @7 :UInt64;
  expiresMs @8 :Int64;
  identity @9 :Identity;  # along a chain only
}

struct Calls {
  # To a front-end, from a client or from a front-end that does not own the keys.
  batch @0 :UInt64;
  operations @1 :List(Operation);
  forwarded @2 :Bool;
  relay @3 :Bool;  # the sender cannot reach the owner: forward once more
}

struct Receipts {
  # To whoever sent Calls or Writes. Those for one batch may come in several messages.
  batch @0 :UInt64;
  receipts @1 :List(Receipt);
}

struct Answers {
  # To a front-end, for Gets. Those for one batch may come in several messages.
  struct Answer {
    enum Status { hit @0; miss @1; tooLarge @2; damaged @3; ioError @4; belowQuorum @5; }
    index @0 :UInt32;
    status @1 :Status;
    value @2 :Data;
    attributes @3 :Attributes;
  }
  batch @0 :UInt64;
  answers @1 :List(Answer);
}

struct Refusal {
  # To a front-end: nothing in the batch that is still unanswered was carried out.
  enum Reason { stale @0; busy @1; belowQuorum @2; tooMany @3; }
  batch @0 :UInt64;
  reason @1 :Reason;
}

struct Scan {
  # Asks for the items from a ring position on: of a front-end, or within a RangeMessage, of a member.
  id @0 :UInt64;
  cursor @1 :UInt64;
  itemsMax @2 :UInt32;
  bytesMax @3 :UInt32;
  values @4 :Bool;
  forwards @5 :UInt8;  # by front-ends, so far
  count @6 :Bool;  # asks for the number of keys up to the end of the range, and for no items
}

struct Page {
  # To whoever sent a Scan.
  struct Item {
    key @0 :Data;
    value @1 :Data;
    expiresMs @2 :Int64;
    flags @3 :UInt32;
  }
  id @0 :UInt64;
  cursor @1 :UInt64;  # of the next page; 0 at the end of the ring
  union {
    items @2 :List(Item);
    unavailable @3 :Text;
    damaged @4 :Text;  # the record at the cursor that was asked for
  }
  count @5 :UInt64;  # if that was asked for
}

struct Inheritance {
  # What a chain carries from one version to the next.
  records @0 :List(Record);    # the newest unacknowledged write of each key
  receipts @1 :List(Receipt);  # of the writes that may still be retried
  origins @2 :List(Identity);  # `settled` and the latest `birth` of each origin
  horizon @3 :UInt64;          # writes born before this epoch may have left no receipt
}

struct Base {
  # What a member's log must cover to tell where a copy differs from its own.
  trail @0 :UInt64;  # names one version of a range; 0 if there is no base
  since @1 :UInt64;  # the member needs a mark no later than this write
  until @2 :UInt64;  # and must have logged every write up to this one
}

enum LeaseHolder {
  member @0;  # answers from its store
  owner @1;   # answers from its cache, in the first release
}

struct RangeMessage {
  # For the member or the owner of one version of one range, and for no other.
  last @0 :UInt64;
  version @1 :UInt64;

  struct Key {
    key @0 :Data;
    valueBytesLimit @1 :UInt32;
  }
  struct Leaf {
    index @0 :UInt32;
    entries @1 :List(Entry);
  }

  union {
    gets :group {
      batch @2 :UInt64;
      keys @3 :List(Key);
    }
    writes :group {
      # From the owner to the head.
      batch @4 :UInt64;
      valueBytesMax @5 :UInt32;
      operations @6 :List(Operation);
    }
    update :group {
      # Down the chain. The first of a version holds the inheritance.
      sequence @7 :UInt64;
      batch @8 :UInt64;
      records @9 :List(Record);
      receipts @10 :List(Receipt);
      inheritance @11 :Inheritance;
      trail @53 :UInt64;  # in the first: a random name for this version's writes
    }
    progress :group {
      # Down the chain.
      sent @12 :UInt64;
      stored @13 :UInt64;  # by the sender and everyone before it
      probe @14 :Bool;     # asks for an acknowledgement
    }
    acknowledgement :group {
      # Up the chain.
      committed @15 :UInt64;
      received @16 :UInt64;
      resend @17 :Bool;
      full @18 :Bool;   # the sender, or a member after it, has no room for puts
      tight @46 :Bool;  # or so little that the head must claim it
    }
    report @19 :Inheritance;  # to the head: a member has entered this version, and waited out older leases

    leaseRequest :group {
      askedAt @20 :Int64;  # the asker's clock, which the grant echoes
      holder @21 :LeaseHolder;
    }
    leaseGrant :group {
      askedAt @22 :Int64;
      byManager @23 :Bool;
      holder @24 :LeaseHolder;
    }

    compare :group {
      # Asks a serving member where its records differ from these digests.
      step @25 :UInt64;
      first @26 :UInt64;
      last @27 :UInt64;
      digests @28 :List(UInt64);  # of equal parts of the slice; none asks for every entry
    }
    differences :group {
      step @29 :UInt64;
      width @30 :UInt64;  # of a slice that suits the source
      tooWide @31 :Bool;
      busy @32 :Bool;     # the source has client traffic
      leaves @33 :List(Leaf);
      base @54 :Base;
      load @55 :Float32;  # from 0 to 1: how busy clients keep the source
    }
    fetch :group {
      step @34 :UInt64;
      entries @35 :List(Entry);
    }
    fetched :group {
      step @36 :UInt64;
      covered @37 :UInt32;  # the entries that were dealt with, from the first
      records @38 :List(Record);
      damaged @39 :List(Entry);
      untried @41 :Bool;    # the source has served no read since it revived the chain
      base @56 :Base;
    }

    scan @40 :Scan;

    offer :group {
      # From a donor to the one serving member.
      step @42 :UInt64;
      records @43 :List(Record);
      damaged @44 :List(Entry);  # of the member's, which the records are to replace
    }
    offerTaken @45 :UInt64;  # its step

    claim :group {
      # Room for one update: down the chain, and from the tail back to the head.
      sequence @47 :UInt64;
      puts @48 :UInt64;
      erases @49 :UInt64;
      firstPut @50 :UInt64;
      room @51 :UInt64;
      fullest @52 :Text;
    }

    askExtract :group {
      # Asks a serving member for the records from the start of an arc.
      step @57 :UInt64;
      first @58 :UInt64;
      last @59 :UInt64;
      bytesMax @60 :UInt32;
      positions @61 :List(UInt64);  # if there are any, for only these
    }
    extract :group {
      step @62 :UInt64;
      last @63 :UInt64;    # it has all that were asked for up to here
      records @64 :Data;   # as in store/extract.hpp
      failed @65 :Bool;    # the source cannot read them
      base @66 :Base;
      load @67 :Float32;
    }
    askChanges :group {
      # Asks a serving member where it has written since one of these bases, the best first.
      step @68 :UInt64;
      first @69 :UInt64;
      last @70 :UInt64;
      bases @71 :List(Base);
    }
    changes :group {
      step @72 :UInt64;
      known @73 :Bool;     # otherwise the source's log covers none of the bases
      chosen @74 :UInt32;  # the index of the base
      last @75 :UInt64;    # it has all the positions up to here
      positions @76 :List(UInt64);
      base @77 :Base;      # of a copy that takes these changes
      load @78 :Float32;
    }
  }
}

struct Release {
  # The sender has left this version of the range, and gives up its lease.
  first @0 :UInt64;
  last @1 :UInt64;
  version @2 :UInt64;
  holder @3 :LeaseHolder;
}
