#include "actors/node/shards/stocktaker.hpp"

#include "actors/wire/fill.hpp"
#include "store/expiry.hpp"
#include "store/extract.hpp"

namespace fawn::actors {
namespace {

constexpr long stock_scans_max = 16;
constexpr std::size_t candidates_max = 4096;
constexpr std::size_t candidate_key_bytes_max = 64 << 10;

Candidates candidates_in(const store::Extract& extract, store::WallTime now) {
  Candidates page{extract.last};
  store::ExtractReader reader(extract.records);
  std::size_t key_bytes = 0;
  while (const auto record = reader.next()) {
    if (record->kind != store::Write::Kind::put) {
      continue;
    }
    page.keys.push_back({std::string(record->key), static_cast<std::uint32_t>(record->value.size()),
                         store::has_expired(record->attributes, now)});
    key_bytes += record->key.size();
    if (key_bytes >= candidate_key_bytes_max) {
      page.last = record->position;
      break;
    }
  }
  return page;
}

}  // namespace

void Stocktaker::on_view(const View& view, bool may_warn) {
  kept_share_ = served_share_ = 0;
  for (const Arc& arc : view.keep) {
    kept_share_ += arc.share();
  }
  for (const Range& range : view.ranges) {
    const Replica* replica = range.find(node_.id);
    if (replica != nullptr && replica->phase == Replica::Phase::serving) {
      served_share_ += range.arc.share();
    }
  }
  const bool is_news = !std::exchange(evicts_, view.settings.evicts) && evicts_;
  if (is_news && may_warn && capacity_bytes() == 0) {
    node_.warn(
        "the cluster evicts, but nothing is evicted for this back-end; give it a "
        "--flash-size and no --cold-dir");
  }
}

void Stocktaker::on_request(const Envelope& envelope) {
  const auto message = envelope.packet.message();
  if (message.isCandidatesRequest()) {
    return list(envelope.from, message.getCandidatesRequest());
  }
  Fill fill;
  if (const auto engine = store_.usable_engine()) {
    const store::EngineStats stats = engine->stats();
    // With less room than this a store cannot merge, and writers take turns for what is left.
    const bool is_full =
        room_.is_full(node_.now()) || room_.for_puts() < stats.flash_budget_bytes / 32;
    capacity_.observe(stats.live_bytes, is_full, node_.now());
    fill = {stats.live_bytes, capacity_bytes(), stats.keys, kept_share_, served_share_};
  }
  node_.send(envelope.from, filled_packet(message.getFillRequest().getId(), fill));
}

void Stocktaker::list(NodeId asker, schema::Message::CandidatesRequest::Reader request) {
  const auto engine = store_.usable_engine();
  const Arc arc = decode(request.getArc());
  if (!engine || arc.first > arc.last || scans_.use_count() > stock_scans_max) {
    return node_.send(asker, candidates_packet(request.getId(), std::nullopt));
  }
  const auto answer = [this, asker, id = request.getId(),
                       scan = scans_](const Result<store::Extract>& extract) {
    const store::WallTime now{Milliseconds(node_.clock->earliest_ms())};
    node_.send(asker, candidates_packet(id, extract ? std::optional(candidates_in(*extract, now))
                                                    : std::nullopt));
  };
  engine->scan(arc, {.records = std::clamp<std::size_t>(request.getKeysMax(), 1, candidates_max)},
               lifetime_.guard(answer));
}

}  // namespace fawn::actors
