#include "actors/node/shards/shard_crews.hpp"

#include <algorithm>

namespace fawn::actors {

ShardCrews::ShardCrews(Shards& shards, const NodeContext& node, Roles roles,
                       Router::Endpoint& endpoint, ManagerCalls& manager_calls, Listener listener)
    : shards_(shards),
      node_(node),
      roles_(roles),
      listener_(std::move(listener)),
      home_{endpoint, node, manager_calls,
            [this](unsigned index, StoreState state) { on_store(index, state); },
            std::vector<std::unique_ptr<ShardCrew>>(shards.size())} {}

ShardCrew& ShardCrews::make(unsigned index, Shard& shard) {
  home_.crews[index] =
      std::make_unique<ShardCrew>(shards_, index, shard, home_, roles_, seed_ + index);
  return *at(index);
}

ShardCrew::Facts ShardCrews::facts() const {
  return {node_.id, node_.name, node_.settings, node_.release};
}

void ShardCrews::start() {
  shards_.on_each([this, facts = facts()](unsigned shard) { at(shard)->start(facts); });
}

void ShardCrews::open_stores(store::EngineOptions options, const StoreLayout& layout,
                             store::Callback<> done) {
  layout_ = layout;
  stores_.resize(layout.stores());
  shards_.note_layout(node_.id, layout);
  shards_.gather<Result<>>(
      [this, options = std::move(options), layout](unsigned shard, store::Callback<> opened) {
        at(shard)->open_stores(options, layout, std::move(opened));
      },
      [done = std::move(done)](std::vector<Result<>>& outcomes) {
        const auto failed = std::ranges::find_if(outcomes, [](const auto& one) { return !one; });
        done(failed == outcomes.end() ? Result<>() : *failed);
      });
}

void ShardCrews::close_stores(store::Task done) {
  shards_.await(
      [this](unsigned shard, store::Task closed) { at(shard)->close_stores(std::move(closed)); },
      std::move(done));
}

void ShardCrews::on_store(unsigned index, StoreState state) {
  const bool were_usable = are_usable();
  const StoreState before = std::exchange(stores_.at(index), state);
  if (are_usable() != were_usable || (state.has_new_loss && !before.has_new_loss)) {
    listener_.on_change();
  } else if (state.full != before.full) {
    listener_.on_room();
  }
}

bool ShardCrews::are_usable() const {
  return !stores_.empty() && std::ranges::all_of(stores_, &StoreState::usable);
}

bool ShardCrews::is_full() const {
  return std::ranges::any_of(stores_, &StoreState::full);
}

bool ShardCrews::are_prompt() const {
  return shards_.were_running(node_.now() - node_.settings.silence());
}

void ShardCrews::restart_backends(bool uses_stores) {
  shards_.on_each([this, uses_stores](unsigned shard) {
    for (auto& [index, keeper] : at(shard)->stores()) {
      keeper.begin_session(uses_stores);
    }
  });
}

void ShardCrews::on_view(const std::shared_ptr<const View>& view, store::Task taken) {
  share_clock();
  const auto shards = std::make_shared<std::vector<unsigned>>();
  for (const Range& range : view->ranges) {
    shards->push_back(shards_.shard_of(range));
  }
  shards_.await(
      [this, facts = facts(), news = to_frontend::NewView{view, shards}](unsigned shard,
                                                                         const store::Task& done) {
        at(shard)->on_view(facts, news);
        done();
      },
      std::move(taken));
}

void ShardCrews::share_clock() {
  if (!shared_clock_ || !shared_clock_->agrees_with(*node_.clock)) {
    shared_clock_ = std::make_shared<const ClusterClock>(*node_.clock);
    shards_.on_each([this, clock = shared_clock_](unsigned shard) { at(shard)->follow(*clock); });
  }
}

void ShardCrews::ask_holdings(std::function<void(Holdings)> done) const {
  using ByStore = std::map<unsigned, Holdings>;
  const auto ask = [this](unsigned shard, const std::function<void(ByStore)>& answer) {
    ByStore holdings;
    for (const auto& [index, keeper] : at(shard)->stores()) {
      holdings[index] = keeper.holdings();
    }
    answer(std::move(holdings));
  };
  shards_.gather<ByStore>(ask, [this, done = std::move(done)](std::vector<ByStore>& answers) {
    Holdings all{.is_in_use = layout_.has_value()};
    std::vector<store::Stamps> stamps(stores_.size());
    for (ByStore& answer : answers) {
      for (auto& [index, holdings] : answer) {
        all.is_in_use = all.is_in_use && holdings.is_in_use;
        all.has_loss = all.has_loss || holdings.has_loss;
        stamps.at(index) = std::move(holdings.stamps);
      }
    }
    done(all.is_in_use ? Holdings{true, all.has_loss, layout_->join(stamps)} : Holdings{});
  });
}

void ShardCrews::ask_readings(std::uint64_t verification,
                              std::function<void(NodeReadings)> done) const {
  const auto ask = [this, verification](unsigned shard,
                                        const std::function<void(NodeReadings)>& answer) {
    if (verification != 0) {
      for (auto& [index, keeper] : at(shard)->stores()) {
        keeper.verify(verification);
      }
    }
    answer(at(shard)->readings());
  };
  shards_.gather<NodeReadings>(ask,
                               [this, done = std::move(done)](std::vector<NodeReadings>& answers) {
                                 NodeReadings all;
                                 for (const NodeReadings& answer : answers) {
                                   add(all, answer);
                                 }
                                 all.report.node = node_.id;
                                 all.report.shards = shards_.size();
                                 done(std::move(all));
                               });
}

}  // namespace fawn::actors
