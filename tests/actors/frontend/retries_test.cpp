#include "actors/frontend/retries.hpp"

#include <gtest/gtest.h>

namespace fawn::actors {
namespace {

using Reason = schema::Refusal::Reason;
using Status = Outcome::Status;

struct Attempted {
  explicit Attempted(Operation::Kind kind) : call{{.kind = kind, .key = "k"}} {
    ticket.for_head = ticket.numbered = kind != Operation::Kind::get;
  }

  Call call;
  Ticket ticket{&call};
};

TEST(Retries, ARefusedWriteIsTriedSoonAFewTimesAndThenWaitsForAChange) {
  Attempted set(Operation::Kind::set);
  for (int attempt = 0; attempt < 8; ++attempt) {
    EXPECT_EQ(after_refusal(set.ticket, Reason::STALE), Next::soon);
  }
  EXPECT_EQ(after_refusal(set.ticket, Reason::BUSY), Next::on_change);
  EXPECT_EQ(after_deadline(set.ticket), Next::finish);
  EXPECT_EQ(set.call.outcome.status, Status::failed);
  EXPECT_EQ(set.call.outcome.value, overloaded_cause);
}

TEST(Retries, OnlyANewViewCanRestoreAQuorum) {
  Attempted set(Operation::Kind::set);
  EXPECT_EQ(after_refusal(set.ticket, Reason::BELOW_QUORUM), Next::on_change);
}

TEST(Retries, AfterOneUnansweredAttemptAWriteIsUnknownButAGetHasFailed) {
  for (const auto kind : {Operation::Kind::increment, Operation::Kind::get}) {
    Attempted one(kind);
    EXPECT_EQ(after_silence(one.ticket, "silence"), Next::now);
    EXPECT_EQ(after_refusal(one.ticket, Reason::STALE), Next::soon);
    EXPECT_EQ(after_deadline(one.ticket), Next::finish);
    EXPECT_EQ(one.call.outcome.status,
              kind == Operation::Kind::get ? Status::failed : Status::unknown);
  }
}

TEST(Retries, AChainThatLostItsReceiptsGetsAWriteAgainOnlyIfItWasNeverApplied) {
  Attempted fresh(Operation::Kind::increment);
  EXPECT_EQ(after_receipt(fresh.ticket, {Disposition::FORGOTTEN}), Next::now);

  Attempted repeated(Operation::Kind::increment);
  after_silence(repeated.ticket, "silence");
  EXPECT_EQ(after_receipt(repeated.ticket, {Disposition::FORGOTTEN}), Next::finish);
  EXPECT_EQ(repeated.call.outcome.status, Status::unknown);
}

TEST(Retries, AReceiptEndsACallOrAsksForItAlone) {
  Attempted append(Operation::Kind::append);
  EXPECT_EQ(after_receipt(append.ticket, {Disposition::ALONE}), Next::now);
  EXPECT_TRUE(append.ticket.alone);
  EXPECT_EQ(after_receipt(append.ticket, {Disposition::DONE, {Status::not_stored}}), Next::finish);
  EXPECT_EQ(append.call.outcome.status, Status::not_stored);
}

TEST(Retries, TheOriginOfAForwardedCallDecidesOnIt) {
  Guest origin{.forwarded = true};
  Attempted late(Operation::Kind::set);
  late.ticket.guest = &origin;
  late.ticket.forwarded = true;
  EXPECT_EQ(after_deadline(late.ticket), Next::finish);
  EXPECT_EQ(late.ticket.disposition, Disposition::RETRY);

  Attempted forgotten(Operation::Kind::set);
  forgotten.ticket.guest = &origin;
  forgotten.ticket.forwarded = true;
  forgotten.ticket.numbered = false;
  EXPECT_EQ(after_receipt(forgotten.ticket, {Disposition::FORGOTTEN}), Next::finish);
  EXPECT_EQ(forgotten.ticket.disposition, Disposition::FORGOTTEN);
}

TEST(Retries, ADamagedRecordFailsOnlyOnceEveryMemberHasTried) {
  Attempted get(Operation::Kind::get);
  EXPECT_EQ(after_unreadable(get.ticket, 2, 3, true), Next::now);
  EXPECT_EQ(after_unreadable(get.ticket, 2, 3, true), Next::now);
  EXPECT_EQ(after_unreadable(get.ticket, 0, 3, true), Next::now);
  EXPECT_EQ(after_unreadable(get.ticket, 1, 3, true), Next::finish);
  EXPECT_EQ(get.call.outcome.status, Status::failed);
}

}  // namespace
}  // namespace fawn::actors
