#include "actors/backend/head.hpp"

#include "actors/item/evaluate.hpp"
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
  return {disposition, {.status = Outcome::Status::failed, .value = std::move(cause)}};
}

}  // namespace

/// The deciding of one batch, in which each operation sees those before it.
class Head::Round {
public:
  Round(Head& head, schema::RangeMessage::Writes::Reader writes, bool full)
      : head_(head), writes_(writes), full_(full), now_ms_(head.node_.wall_ms()) {
    changes_.reserve(writes.getOperations().size());
    receipts_.reserve(writes.getOperations().size());
  }

  /// `loaded` is null in a batch of plain sets, where no operation looks at another.
  void decide(schema::Operation::Reader operation, const Loaded* loaded) {
    const Identity identity = decode(operation.getIdentity());
    switch (head_.receipts_.judge(identity)) {
      case Receipts::Verdict::fresh:
        // Recorded at once, since a retry can share a batch with its first attempt.
        if (receipts_.emplace_back(evaluate_fresh(operation, loaded)).disposition ==
            Disposition::DONE) {
          head_.receipts_.record(identity, receipts_.back().outcome);
        }
        break;
      case Receipts::Verdict::duplicate:
        head_.node_.reached(Branch::retry_deduplicated);
        receipts_.push_back({Disposition::DONE, head_.receipts_.outcome_of(identity)});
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
  }

  Packet update(Sequence sequence) const {
    PacketBuilder builder(bytes_);
    auto update = builder.range(head_.range_.arc.last, head_.range_.version).initUpdate();
    update.setSequence(sequence);
    update.setBatch(writes_.getBatch());
    auto records = update.initRecords(changes_.size());
    for (capnp::uint i = 0; i < changes_.size(); ++i) {
      const auto& [key, change] = changes_[i];
      const bool erased = change.change == Change::erase;
      encode(store::Write{erased ? store::Write::Kind::erase : store::Write::Kind::put, 0, key,
                          change.value, change.attributes},
             records[i]);
    }
    auto receipts = update.initReceipts(receipts_.size());
    for (capnp::uint i = 0; i < receipts_.size(); ++i) {
      encode(receipts_[i], receipts[i]);
      receipts[i].setIndex(i);
      receipts[i].setIdentity(writes_.getOperations()[i].getIdentity());
    }
    return builder.finish();
  }

private:
  Receipt evaluate_fresh(schema::Operation::Reader encoded, const Loaded* loaded) {
    const std::string_view key = view_of(encoded.getKey());
    Operation operation = decode(encoded);
    std::optional<Item> current;
    if (const auto earlier = latest_.find(key); earlier != latest_.end()) {
      const Evaluation& change = changes_[earlier->second].second;
      if (change.change == Change::put) {
        current = {change.value, change.attributes};
      }
    } else if (const Window::Dirty* dirty = loaded != nullptr ? head_.window_.find(key) : nullptr) {
      // The store may have refused this write for lack of space, and not have said so yet.
      if (const store::Write write = decode(dirty->record); write.kind == store::Write::Kind::put) {
        current = {write.value, write.attributes};
      }
    } else if (loaded != nullptr && loaded->status != Status::miss) {
      if (auto unread = refuse_unread(operation, loaded->status)) {
        return std::move(*unread);
      }
      current = {loaded->value, loaded->attributes};
    }
    const store::Version version = ++head_.last_version_;
    FAWN_CHECK(version < first_version(next(head_.range_.version)));
    Evaluation result =
        evaluate(std::move(operation), current, {now_ms_, version, writes_.getValueBytesMax()});
    if (result.change == Change::put && full_) {
      head_.node_.reached(Branch::disk_full_refusal);
      return refusal(Disposition::DONE, "out of disk space: delete keys or add a back-end");
    }
    Receipt receipt{Disposition::DONE, std::move(result.outcome)};
    if (result.change != Change::none) {
      result.attributes.version = version;
      bytes_ += record_bytes + key.size() + result.value.size();
      if (loaded != nullptr) {
        latest_[key] = changes_.size();
      }
      changes_.emplace_back(key, std::move(result));
    }
    return receipt;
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
  bool full_;
  std::int64_t now_ms_;
  std::vector<std::pair<std::string_view, Evaluation>> changes_;
  std::unordered_map<std::string_view, std::size_t> latest_;
  std::vector<Receipt> receipts_;
  std::size_t bytes_ = 0;
};

Head::Head(NodeContext& node, const Range& range, const Window& window, Receipts& receipts)
    : node_(node),
      range_(range),
      window_(window),
      receipts_(receipts),
      last_version_(first_version(range.version)) {}

bool Head::enqueue(const Packet& writes) {
  // A batch that was overtaken must stay lost: the owner's cache counts on it.
  const std::uint64_t batch = writes_of(writes).getBatch();
  if (batch <= latest_batch_ || queue_.size() >= node_.limits.waiting_batches) {
    return false;
  }
  latest_batch_ = batch;
  queue_.push_back(writes);
  node_.observer.on_queue("batches at a head", queue_.size(), node_.limits.waiting_batches);
  return true;
}

std::optional<to_storage::Load> Head::begin() {
  const auto operations = writes_of(queue_.front()).getOperations();
  to_storage::Load load{queue_.front(),
                        {},
                        operations.size() > 1 ? shared_batch_value_bytes
                                              : static_cast<std::uint32_t>(store::value_bytes_max)};
  for (std::uint32_t i = 0; i < operations.size(); ++i) {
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

Packet Head::decide(const std::vector<Loaded>& items, Sequence sequence, bool full) {
  const Packet packet = std::move(queue_.front());
  queue_.pop_front();
  loading_ = false;
  const auto writes = writes_of(packet);
  Round round(*this, writes, full);
  for (capnp::uint i = 0; i < writes.getOperations().size(); ++i) {
    round.decide(writes.getOperations()[i], items.empty() ? nullptr : &items[i]);
  }
  return round.update(sequence);
}

bool Head::running_out() const {
  return (last_version_ - first_version(range_.version)) >> (version_count_bits - 1) != 0;
}

}  // namespace fawn::actors
