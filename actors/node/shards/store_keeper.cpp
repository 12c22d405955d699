#include "actors/node/shards/store_keeper.hpp"

#include <algorithm>
#include <numeric>

#include "actors/node/shards/restriping.hpp"

namespace fawn::actors {
namespace {

/// A store starts with the whole flash size. It takes no write before a view has given it its part.
store::EngineOptions options_of_store(store::EngineOptions options, const StoreLayout& layout,
                                      unsigned index) {
  const unsigned stores = layout.stores();
  options.directory = layout.directory(options.directory, index);
  options = share_of_store(std::move(options), stores);
  if (!options.tiering.cold_directory.empty() && stores > 1) {
    options.tiering.flash_bytes = part_for_store(options.tiering.flash_bytes, stores);
    options.tiering.shares_directory = true;
  }
  if (!layout.main.is_root() && index < layout.main.stores) {
    options.conversion = store::Conversion::at_opening;
  }
  return options;
}

double share_of(const std::vector<Arc>& arcs) {
  return std::accumulate(arcs.begin(), arcs.end(), 0.0,
                         [](double sum, const Arc& arc) { return sum + arc.share(); });
}

std::size_t backends_of(const HostOptions& host) {
  return std::ranges::count_if(host.nodes,
                               [](const NodeOptions& node) { return node.roles.backend; });
}

}  // namespace

StoreKeeper::StoreKeeper(const NodeContext& node, const store::EngineOptions& options,
                         const StoreLayout& layout, unsigned index,
                         std::function<void(StoreState)> tell)
    : node_(node),
      budgets_(options.tiering),
      layout_(layout),
      index_(index),
      tell_(std::move(tell)),
      store_(node, options_of_store(options, layout, index), [this] { on_change(); }),
      stocktaker_(node, store_, gauges_.room,
                  budgets_.cold_directory.empty() ? gauges_.part_of(budgets_.flash_bytes) : 0) {}

void StoreKeeper::open(store::Callback<> done) {
  store_.open([this, done = std::move(done)](const Result<>& opened) {
    tell_if_changed();
    done(opened);
  });
}

void StoreKeeper::on_change() {
  if (!store_.usable()) {
    backend_.reset();
  }
  tell_if_changed();
}

void StoreKeeper::tell_if_changed() {
  const StoreState state{store_.usable(),
                         is_serving() && !has_marked_loss_ && engine()->health().incomplete,
                         is_serving() && gauges_.room.is_full(node_.now())};
  if (std::exchange(told_, state) != state) {
    tell_(state);
  }
}

void StoreKeeper::begin_session(bool uses_stores) {
  backend_.reset();
  has_place_ = has_marked_loss_ = false;
  if (uses_stores && store_.usable()) {
    const auto on_storage_end = [this](const Result<>& why) {
      if (!why) {
        store_.fail(why.error());
      }
    };
    has_marked_loss_ = engine()->health().incomplete;
    backend_ = std::make_unique<Backend>(
        node_, engine(), gauges_,
        node_.options.cache_bytes / backends_of(node_.options) / layout_.stores(), on_storage_end);
  }
  tell_if_changed();
}

void StoreKeeper::on_view(const std::shared_ptr<const View>& view) {
  const auto own = layout_.stores() == 1 ? view : std::make_shared<const View>(own_part_of(*view));
  stocktaker_.on_view(*own, index_ == 0);
  if (!backend_) {
    return;
  }
  if (!std::exchange(has_place_, true) && has_marked_loss_ && store_.usable()) {
    accept_loss();
  }
  if (own != view && store_.usable()) {
    share_budgets(*view, *own);
  }
  backend_->on_view(own);
}

/// The managers know of the loss, since they have given the session a place. From here on only the
/// stamps tell of it, so they must be durable first.
void StoreKeeper::accept_loss() {
  store::Engine& lossy = *engine();
  lossy.sync(lifetime_.guard([this, &lossy](const Result<>& synced) {
    if (synced) {
      lossy.accept_loss(lifetime_.guard(
          [this](const Result<>& accepted) { has_marked_loss_ = has_marked_loss_ && !accepted; }));
    }
  }));
}

View StoreKeeper::own_part_of(const View& view) {
  View own{.epoch = view.epoch,
           .session = view.session,
           .settings = view.settings,
           .flushed = view.flushed,
           .keep = layout_.within(view.keep, index_),
           .release = view.release,
           .full = view.full,
           .leaving = view.leaving};
  for (const Range& range : view.ranges) {
    if (layout_.store_of(range.arc.last) != index_ || range.find(node_.id) == nullptr) {
      continue;
    }
    if (layout_.piece_at(range.arc.last).contains(range.arc)) {
      own.ranges.push_back(range);
    } else if (!std::exchange(has_warned_of_range_, true)) {
      node_.warn("a range spans several stores, and is not served; upgrade every manager");
    }
  }
  return own;
}

/// Each store's budgets follow its part of what the back-end keeps. Some is shared evenly, since
/// even an empty store has a reserve, and needs room to work in.
void StoreKeeper::share_budgets(const View& whole, const View& own) {
  if (whole.ranges.empty() || whole.keep.empty() ||
      (budgets_.flash_bytes == 0 && budgets_.index_bytes == 0)) {
    return;
  }
  const auto part_of = [&](std::uint64_t bytes, std::uint64_t least) {
    least = std::min(least, bytes / layout_.stores());
    const auto rest = static_cast<double>(bytes - least * layout_.stores());
    return least +
           static_cast<std::uint64_t>(std::ceil(rest * share_of(own.keep) / share_of(whole.keep)));
  };
  const std::uint64_t flash_bytes =
      part_of(budgets_.flash_bytes,
              node_.limits.store_segments * 3 / 4 * node_.options.store.segment_bytes);
  engine()->set_budgets(
      flash_bytes, part_of(budgets_.index_bytes, budgets_.index_bytes / 8 / layout_.stores() + 1));
  stocktaker_.resize(flash_bytes);
}

void StoreKeeper::on_tick() {
  store_.on_tick();
  if (is_serving()) {
    backend_->on_tick();
  }
  tell_if_changed();
}

void StoreKeeper::deliver(const Envelope& envelope) {
  const auto message = envelope.packet.message();
  if (message.isRange()) {
    backend_ ? backend_->on_range_message(envelope) : refuse_as_stale(node_, envelope);
  } else if (!message.isRelease()) {
    stocktaker_.on_request(envelope);
  } else if (backend_) {
    backend_->on_release(envelope);
  }
}

void StoreKeeper::verify(std::uint64_t id) {
  if (is_serving()) {
    backend_->verifier().start(id);
  }
}

Holdings StoreKeeper::holdings() const {
  return is_serving() ? Holdings{true, has_marked_loss_, engine()->stamps()} : Holdings{};
}

void StoreKeeper::add_to(NodeReadings& readings) const {
  NodeReport report{.traffic = gauges_.traffic};
  if (is_serving()) {
    report.store = engine()->stats();
    report.full = gauges_.room.is_full(node_.now());
    report.verification = backend_->verifier().progress();
    report.capacity_bytes = stocktaker_.capacity_bytes();
    report.stores = 1;
    readings.cache_bytes += backend_->cache_bytes();
  } else {
    report.traffic.copy_bytes_left = report.traffic.copy_bytes_per_second = 0;
  }
  add(readings.report, report);
}

}  // namespace fawn::actors
