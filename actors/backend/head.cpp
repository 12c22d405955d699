#include "actors/backend/head.hpp"

#include <fmt/core.h>

#include "actors/item/evaluate.hpp"
#include "actors/item/options.hpp"
#include "store/check.hpp"

namespace fawn::actors {
namespace {

using Status = store::Found::Status;
using Change = Evaluation::Change;

/// Bounds the memory of a batch. An operation on a larger item is sent again, alone.
constexpr std::uint32_t shared_batch_value_bytes = 64 << 10;

schema::RangeMessage::Writes::Reader writes_of(const Packet& packet) {
  return packet.message().getRange().getWrites();
}

Receipt refusal(Disposition disposition, std::string cause) {
  return {disposition,
          {.status = Outcome::Status::failed,
           .value = std::move(cause),
           .marks = disposition == Disposition::DONE ? mark::lasting : std::uint8_t{0}}};
}

}  // namespace

/// The deciding of one update, in which each operation sees those before it. Its writes cannot be
/// in the Window yet, because that points into packets, and a packet is built once and whole.
class Head::Round {
public:
  Round(Head& head, schema::RangeMessage::Writes::Reader writes, Ration& ration)
      : head_(head), writes_(writes), ration_(ration), now_ms_(head.node_.clock->earliest_ms()) {
    changes_.reserve(writes.getOperations().size());
    receipts_.reserve(writes.getOperations().size());
  }

  /// `loaded` is null in a batch of plain sets, where no operation looks at another. False, with
  /// nothing done, if room must be claimed for it first.
  bool decide(schema::Operation::Reader operation, const Loaded* loaded) {
    const Identity identity = decode(operation.getIdentity());
    switch (head_.receipts_.judge(identity)) {
      case Receipts::Verdict::fresh:
        if (!decide_fresh(operation, loaded)) {
          return false;
        }
        // Recorded at once, since a retry can share a batch with its first attempt.
        if (receipts_.back().disposition == Disposition::DONE) {
          head_.receipts_.record(identity, receipts_.back().outcome);
        }
        break;
      case Receipts::Verdict::duplicate:
        head_.node_.reached(Branch::retry_deduplicated);
        receipts_.push_back(repeat(operation, head_.receipts_.outcome_of(identity), loaded));
        break;
      case Receipts::Verdict::abandoned:
        receipts_.push_back(refusal(Disposition::RETRY, "the write was given up"));
        receipts_.back().maybe_applied = true;
        break;
      case Receipts::Verdict::forgotten:
        receipts_.push_back({Disposition::FORGOTTEN, {.cas = raw(head_.receipts_.horizon())}});
        break;
    }
    bytes_ += receipt_bytes + receipts_.back().outcome.value.size();
    return true;
  }

  std::size_t bytes() const { return bytes_; }

  /// `first` is the index in its batch of the first operation that was decided.
  Packet update(Sequence sequence, std::uint32_t first) const {
    PacketBuilder builder(bytes_);
    auto update = builder.range(head_.range_.ref()).initUpdate();
    update.setSequence(raw(sequence));
    update.setBatch(writes_.getBatch());
    auto records = update.initRecords(changes_.size());
    for (capnp::uint i = 0; i < changes_.size(); ++i) {
      const Changed& change = changes_[i];
      encode(store::Write{change.is_erased ? store::Write::Kind::erase : store::Write::Kind::put, 0,
                          change.key, change.value(), change.attributes},
             records[i]);
    }
    auto receipts = update.initReceipts(receipts_.size());
    for (capnp::uint i = 0; i < receipts_.size(); ++i) {
      encode(receipts_[i], receipts[i]);
      receipts[i].setIndex(first + i);
      receipts[i].setIdentity(writes_.getOperations()[first + i].getIdentity());
    }
    return builder.finish();
  }

private:
  /// A value that is stored as it came is not copied out of its packet.
  struct Changed {
    std::string_view key;
    bool is_erased = false;
    std::string_view given;
    std::string made;
    store::Attributes attributes;

    std::string_view value() const { return given.empty() ? made : given; }
  };

  /// The answer to a retry. A value that was too long for its receipt is read again, and is the
  /// same if the item still has its token.
  Receipt repeat(schema::Operation::Reader operation, Outcome outcome, const Loaded* loaded) const {
    const auto kind = static_cast<Operation::Kind>(operation.getKind());
    const bool read = kind == Operation::Kind::get || kind == Operation::Kind::fetch;
    if (outcome.status != Outcome::Status::unknown || !read || loaded == nullptr) {
      return {Disposition::DONE, std::move(outcome)};
    }
    std::optional<Item> current;
    if (!find_unstored(view_of(operation.getKey()), current)) {
      if (loaded->status == Status::too_large) {
        return {Disposition::ALONE};
      }
      if (loaded->status == Status::hit) {
        current = {loaded->value, loaded->attributes};
      }
    }
    Outcome present;
    describe(current ? current->attributes : store::Attributes{}, present);
    if (current && present.cas == outcome.cas) {
      head_.node_.reached(Branch::retry_read_again);
      outcome.status = Outcome::Status::ok;
      outcome.value = current->value;
    } else if (kind == Operation::Kind::get && (outcome.marks & mark::won) == 0) {
      outcome.status = Outcome::Status::failed;
    }
    return {Disposition::DONE, std::move(outcome)};
  }

  /// Whether the key was written in this round or is in flight, and if so, what that left.
  bool find_unstored(std::string_view key, std::optional<Item>& current) const {
    if (const auto earlier = latest_.find(key); earlier != latest_.end()) {
      if (const Changed& change = changes_[earlier->second]; !change.is_erased) {
        current = {change.value(), change.attributes};
      }
      return true;
    }
    // The store may not have been given this write yet.
    const Window::Dirty* dirty = head_.window_.find(key);
    if (dirty != nullptr && !dirty->record.getErased()) {
      const store::Write write = decode(dirty->record);
      current = {write.value, write.attributes};
    }
    return dirty != nullptr;
  }

  bool decide_fresh(schema::Operation::Reader encoded, const Loaded* loaded) {
    const std::string_view key = view_of(encoded.getKey());
    Operation operation = decode_bare(encoded);
    std::string_view given = view_of(encoded.getValue());
    if (!stores_verbatim(operation.kind) || given.size() > writes_.getValueBytesMax()) {
      operation.value = std::exchange(given, {});
    }
    std::optional<Item> current;
    if (loaded != nullptr && !find_unstored(key, current) && loaded->status != Status::miss) {
      if (auto unread = refuse_unread(operation, loaded->status)) {
        receipts_.push_back(std::move(*unread));
        return true;
      }
      current = {loaded->value, loaded->attributes};
    }
    const store::Version version = ++head_.last_version_;
    FAWN_CHECK(version < first_version(next(head_.range_.version)));
    Evaluation result =
        evaluate(std::move(operation), current, {now_ms_, version, writes_.getValueBytesMax()});
    Changed change{key, result.change == Change::erase,
                   result.change == Change::put ? given : std::string_view(),
                   std::move(result.value), result.attributes};
    const Ration::Verdict verdict =
        result.change == Change::put
            ? ration_.take_put(log_bytes(key.size(), change.value().size()))
        : result.change == Change::erase ? ration_.take_erase(log_bytes(key.size(), 0))
                                         : Ration::Verdict::fits;
    if (verdict != Ration::Verdict::fits) {
      return refuse_for_room(verdict);
    }
    receipts_.push_back({Disposition::DONE, std::move(result.outcome)});
    if (result.change != Change::none) {
      change.attributes.version = version;
      bytes_ += record_bytes + key.size() + change.value().size();
      if (loaded != nullptr) {
        latest_[key] = changes_.size();
      }
      changes_.push_back(std::move(change));
    }
    return true;
  }

  bool refuse_for_room(Ration::Verdict verdict) {
    if (verdict == Ration::Verdict::claim) {
      return false;
    }
    if (verdict == Ration::Verdict::later) {
      receipts_.push_back(
          refusal(Disposition::RETRY,
                  fmt::format("{} is short of disk space, and other writes hold the rest",
                              ration_.fullest())));
      return true;
    }
    head_.node_.reached(Branch::disk_full_refusal);
    receipts_.push_back(
        refusal(Disposition::DONE, fmt::format("{} on {}: delete keys or add a back-end",
                                               out_of_space_cause, ration_.fullest())));
    return true;
  }

  std::optional<Receipt> refuse_unread(const Operation& operation, Status status) const {
    const bool plain_erase = operation.kind == Operation::Kind::erase && operation.options == 0;
    if (status == Status::too_large) {
      return Receipt{Disposition::ALONE};
    }
    if (status == Status::hit ||
        (status == Status::damaged && plain_erase && head_.range_.serving().size() == 1)) {
      return std::nullopt;
    }
    if (status == Status::io_error) {
      return refusal(Disposition::RETRY, "the head of the key's chain cannot read its disk");
    }
    const bool can_heal = head_.range_.serving().size() > 1;
    return refusal(can_heal ? Disposition::RETRY : Disposition::DONE,
                   "the key's record is damaged; set the key again");
  }

  Head& head_;
  schema::RangeMessage::Writes::Reader writes_;
  Ration& ration_;
  std::int64_t now_ms_;
  std::vector<Changed> changes_;
  std::unordered_map<std::string_view, std::size_t> latest_;
  std::vector<Receipt> receipts_;
  std::size_t bytes_ = 0;
};

Head::Head(const MemberPart& given, const Window& window, Receipts& receipts)
    : MemberPart(given),
      window_(window),
      receipts_(receipts),
      queued_(node_.observer, "writes at a head", node_.limits.waiting_bytes),
      last_version_(first_version(range_.version)) {}

bool Head::enqueue(const Packet& writes) {
  // A batch that was overtaken must stay lost: an owner of the first release has a cache that
  // counts on it.
  const std::uint64_t batch = writes_of(writes).getBatch();
  if (batch <= latest_batch_ || queued_.spent()) {
    return false;
  }
  latest_batch_ = batch;
  queue_.push_back(writes);
  queued_.take(writes.held_bytes());
  return true;
}

std::uint32_t Head::part_end() const {
  const std::uint32_t size = writes_of(queue_.front()).getOperations().size();
  return part_first_ + std::min(size - part_first_, part_size_max_);
}

std::optional<to_storage::Load> Head::begin() {
  FAWN_CHECK(has_work());
  const auto operations = writes_of(queue_.front()).getOperations();
  to_storage::Load load{queue_.front(),
                        {},
                        operations.size() > 1 ? shared_batch_value_bytes
                                              : static_cast<std::uint32_t>(store::value_bytes_max)};
  for (std::uint32_t i = part_first_, end = part_end(); i < end; ++i) {
    const auto operation = operations[i];
    if (needs_current({.kind = static_cast<Operation::Kind>(operation.getKind()),
                       .options = operation.getOptions(),
                       .cas = operation.getCas()})) {
      load.indices.push_back(i);
    }
  }
  loading_ = !load.indices.empty();
  return loading_ ? std::optional(std::move(load)) : std::nullopt;
}

Claim Head::claim_for_part(Sequence sequence, std::uint64_t first_put) const {
  // Each erase may bring a stamp with it.
  Claim claim{.sequence = sequence, .erases = log_bytes(0, 0), .first_put = first_put};
  const auto operations = writes_of(queue_.front()).getOperations();
  for (std::uint32_t i = part_first_, end = part_end(); i < end; ++i) {
    const std::size_t key_bytes = operations[i].getKey().size();
    claim.erases += log_bytes(key_bytes, 0);
    claim.puts +=
        i == part_first_ ? first_put : log_bytes(key_bytes, operations[i].getValue().size());
  }
  return claim;
}

std::variant<Packet, Claim> Head::decide(const std::vector<Loaded>& items, Sequence sequence,
                                         Ration ration) {
  FAWN_CHECK(!queue_.empty() && loading_ != items.empty());
  FAWN_CHECK(sequence == next(window_.applied()));
  loading_ = false;
  const auto writes = writes_of(queue_.front());
  const auto operations = writes.getOperations();
  Round round(*this, writes, ration);
  const std::uint32_t first = part_first_;
  for (const std::uint32_t end = part_end(); part_first_ < end; ++part_first_) {
    const std::size_t earlier_bytes = round.bytes();
    if (earlier_bytes >= node_.limits.window_bytes ||
        !round.decide(operations[part_first_], items.empty() ? nullptr : &items[part_first_])) {
      break;
    }
    if (part_first_ + 1 == end) {
      node_.observer.on_queue("an update", round.bytes(),
                              node_.limits.window_bytes + round.bytes() - earlier_bytes);
    }
  }
  if (part_first_ == first && first < operations.size()) {
    return claim_for_part(sequence, ration.stopped_at_put());
  }
  Packet update = round.update(sequence, first);
  if (part_first_ < operations.size()) {
    // The rest is read afresh. Reading all of it for each part would take quadratic time.
    node_.reached(Branch::batch_decided_in_parts);
    part_size_max_ = 2 * (part_first_ - first);
    FAWN_CHECK(part_size_max_ != 0);
  } else {
    queued_.give_back(queue_.front().held_bytes());
    queue_.pop_front();
    part_first_ = 0;
    part_size_max_ = UINT32_MAX;
  }
  return update;
}

bool Head::running_out() const {
  return (last_version_ - first_version(range_.version)) >> (version_count_bits - 1) != 0;
}

}  // namespace fawn::actors
