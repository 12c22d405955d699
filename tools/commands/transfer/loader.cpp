#include "tools/commands/transfer/loader.hpp"

#include <fmt/core.h>

#include <future>
#include <unordered_map>

#include "tools/cli/progress.hpp"
#include "tools/commands/transfer/patience.hpp"

namespace fawn::tools::transfer {
namespace {

using actors::Operation;
using actors::Outcome;

constexpr std::size_t batch_items_max = 8192;
constexpr std::size_t batch_bytes_max = std::size_t{16} << 20;

struct ItemBatch {
  std::vector<Item> items;
  Result<bool> more = true;
  ItemSource::Extent extent;
};

ItemBatch read_batch(ItemSource& source) {
  ItemBatch batch;
  for (std::size_t bytes = 0; batch.items.size() < batch_items_max && bytes < batch_bytes_max;) {
    Item item;
    batch.more = source.next(item);
    if (!batch.more || !*batch.more) {
      break;
    }
    bytes += item.key.size() + item.value.size();
    batch.items.push_back(std::move(item));
  }
  batch.extent = source.extent();
  return batch;
}

/// A refused credential has the same code, and must end the transfer.
bool is_too_large(const Error& error) {
  return error.code == ErrorCode::invalid_argument && error.message.starts_with("the value has");
}

}  // namespace

Result<> drain(ItemSource& source, const std::string& label,
               const std::function<Result<>(std::vector<Item>)>& take) {
  Progress progress(label);
  std::uint64_t items = 0;
  for (ItemBatch batch = read_batch(source);;) {
    std::future<ItemBatch> reading;
    if (batch.more && *batch.more) {
      reading = std::async(std::launch::async, read_batch, std::ref(source));
    }
    items += batch.items.size();
    FAWN_RETURN_IF_ERROR(take(std::move(batch.items)));
    if (!reading.valid()) {
      return batch.more ? Result<>() : batch.more.error();
    }
    progress.update(batch.extent.total == 0 ? 0 : batch.extent.done, batch.extent.total,
                    counted(items, "item"));
    batch = reading.get();
  }
}

Result<std::uint64_t> check(ItemSource& source) {
  Progress progress("checking");
  Item item;
  for (std::uint64_t items = 0;; ++items) {
    if (const auto more = source.next(item); !more || !*more) {
      return more ? Result<std::uint64_t>(items) : more.error();
    }
    progress.update(source.extent().done, source.extent().total);
  }
}

void Loader::declare(Options& options) {
  options.flag("keep-existing", keep_existing_,
               "Leave alone the keys that the cluster has already");
  session_.declare(options);
}

Result<Exit> Loader::load(ItemSource& source) {
  Patience patience(session_.timeout());
  const auto take = [&](std::vector<Item> items) {
    return send(writes_for(std::move(items)), patience);
  };
  const Result<> opened = session_.open();
  const Result<> loaded = opened ? drain(source, "storing", take) : opened;
  remarks_.add(source.remarks);
  if (loaded) {
    fmt::print(stderr, "Stored {}.\n", counted(stored_, "item"));
  }
  if (kept_ > 0) {
    remarks_.note(fmt::format("Kept {} that the cluster had already.", counted(kept_, "item")));
  }
  if (expired_ > 0) {
    remarks_.note(fmt::format("Left out {} that had expired.", counted(expired_, "item")));
  }
  remarks_.print();
  if (!loaded && stored_ > 0) {
    return Error{loaded.error().code,
                 fmt::format("{} (after storing {}; it is safe to start again)",
                             loaded.error().message, counted(stored_, "item"))};
  }
  FAWN_RETURN_IF_ERROR(loaded);
  return remarks_.has_skipped() ? Exit::negative : Exit::success;
}

/// One write a key, so that a retry cannot overtake a later write.
std::vector<Operation> Loader::writes_for(std::vector<Item> items) {
  const std::int64_t now_ms = unix_ms();
  std::vector<Operation> writes;
  writes.reserve(items.size());  // `places` points into it.
  std::unordered_map<std::string_view, Operation*> places(items.size());
  for (Item& item : items) {
    if (item.expires_ms != 0 && item.expires_ms <= now_ms) {
      ++expired_;
      continue;
    }
    if (item.key.empty() || item.key.size() > store::key_bytes_max) {
      remarks_.skip(fmt::format("a key has 1 to {} bytes", store::key_bytes_max), item.key);
      continue;
    }
    Operation* write = nullptr;
    if (const auto earlier = places.find(item.key); earlier == places.end()) {
      write = &writes.emplace_back(Operation{
          keep_existing_ ? Operation::Kind::add : Operation::Kind::set, std::move(item.key)});
      places.emplace(write->key, write);
    } else if (keep_existing_) {
      ++kept_;
      continue;
    } else {
      write = earlier->second;
      ++stored_;
    }
    write->value = std::move(item.value);
    write->flags = item.flags;
    write->expires_ms = item.expires_ms;
  }
  return writes;
}

Result<> Loader::send(std::vector<Operation> writes, Patience& patience) {
  while (!writes.empty()) {
    const std::vector<Result<Outcome>> outcomes = session_.call_all(writes);
    std::vector<Operation> left;
    Result<> obstacle;
    for (std::size_t i = 0; i < writes.size(); ++i) {
      if (outcomes[i] || is_too_large(outcomes[i].error())) {
        count(writes[i], outcomes[i]);
      } else {
        obstacle = outcomes[i].error();
        left.push_back(std::move(writes[i]));
      }
    }
    if (left.size() < writes.size()) {
      patience.on_progress();
    }
    if (!obstacle && !patience.allows_retry(obstacle.error())) {
      return obstacle;
    }
    writes = std::move(left);
  }
  return {};
}

void Loader::count(const Operation& write, const Result<Outcome>& outcome) {
  if (outcome && outcome->status == Outcome::Status::ok) {
    ++stored_;
  } else if (outcome && outcome->status == Outcome::Status::not_stored) {
    ++kept_;
  } else {
    remarks_.skip("the value is longer than the cluster's --max-value-size", write.key);
  }
}

}  // namespace fawn::tools::transfer
