#include "actors/backend/copy_source.hpp"

#include <algorithm>

#include "actors/backend/base.hpp"
#include "actors/backend/digests.hpp"
#include "actors/backend/found.hpp"

namespace fawn::actors {
namespace {

constexpr std::size_t reading_max = 32;

/// The leaves of `entries` whose digests are not the asker's.
void add_differing_leaves(schema::RangeMessage::Compare::Reader compare,
                          const std::vector<store::Entry>& entries,
                          schema::RangeMessage::Differences::Builder out) {
  const auto digests = compare.getDigests();
  const Leaves leaves({compare.getFirst(), compare.getLast()}, entries, digests.size());
  std::vector<std::uint32_t> differing;
  for (std::uint32_t i = 0; i < leaves.size(); ++i) {
    if (digests.size() == 0 || digests[i] != leaves.digest(i)) {
      differing.push_back(i);
    }
  }
  auto list = out.initLeaves(differing.size());
  for (capnp::uint i = 0; i < differing.size(); ++i) {
    const auto leaf = leaves[differing[i]];
    list[i].setIndex(differing[i]);
    auto encoded = list[i].initEntries(leaf.size());
    for (capnp::uint j = 0; j < leaf.size(); ++j) {
      encode(leaf[j], encoded[j]);
    }
  }
}

Packet fetched_packet(schema::RangeMessage::Reader request, std::span<const store::Found> found,
                      bool untried, const Base& base) {
  using Status = store::Found::Status;
  found = until_unread(found);
  PacketBuilder builder(bytes_of(found));
  auto fetched = builder.range(range_of(request)).initFetched();
  fetched.setStep(request.getFetch().getStep());
  fetched.setCovered(found.size());
  fetched.setUntried(untried);
  encode(base, fetched.initBase());
  auto records = fetched.initRecords(std::ranges::count(found, Status::hit, &store::Found::status));
  auto damaged =
      fetched.initDamaged(std::ranges::count(found, Status::damaged, &store::Found::status));
  capnp::uint record_index = 0;
  capnp::uint damaged_index = 0;
  for (capnp::uint i = 0; i < found.size(); ++i) {
    if (found[i].status == Status::hit) {
      encode(
          store::Write{
              .key = found[i].key, .value = found[i].value, .attributes = found[i].attributes},
          records[record_index++]);
    } else if (found[i].status == Status::damaged) {
      damaged.setWithCaveats(damaged_index++, request.getFetch().getEntries()[i]);
    }
  }
  return builder.finish();
}

}  // namespace

CopySource::CopySource(const NodeContext& node, store::Engine& engine, Gauges& gauges,
                       const Marks& marks)
    : node_(node), engine_(engine), gauges_(gauges), marks_(marks) {}

void CopySource::on_view(const View& view) {
  served_share_ = 0;
  for (const Range& range : view.ranges) {
    const Replica* replica = range.find(node_.id);
    served_share_ += replica && replica->phase == Replica::Phase::serving ? range.arc.share() : 0;
  }
}

void CopySource::serve(const Member& member, const Arc& range, const to_storage::ServeCopy& job) {
  const auto asked = job.request.packet.message().getRange();
  if (asked.isCompare()) {
    compare(member, job.request);
  } else if (asked.isFetch()) {
    fetch(member, job);
  } else if (!waiting_quota_.spent()) {  // Otherwise its sender asks again.
    waiting_.push_back({member, range, job.request});
    waiting_quota_.take(job.request.packet.held_bytes());
    start_waiting();
  }
}

void CopySource::start_waiting() {
  while (!waiting_.empty() && reading_ < reading_max) {
    const auto [member, range, request] = std::move(waiting_.front());
    waiting_.pop_front();
    waiting_quota_.give_back(request.packet.held_bytes());
    if (request.packet.message().getRange().isAskExtract()) {
      read_extract(member, range, request);
    } else {
      list_changes(member, range, request);
    }
  }
}

void CopySource::compare(const Member& member, const Envelope& request) {
  const auto asked = request.packet.message().getRange();
  const Arc slice{asked.getCompare().getFirst(), asked.getCompare().getLast()};
  const Position width =
      slice_width(engine_.stats().keys, served_share_, node_.limits.slice_entries);
  const auto answer =
      [this, member, request, asked, width,
       began = marks_.present(range_of(asked))](const std::vector<store::Entry>* entries) {
        PacketBuilder builder;
        auto differences = builder.range(range_of(asked)).initDifferences();
        differences.setStep(asked.getCompare().getStep());
        differences.setWidth(width);
        differences.setLoad(gauges_.load.at(node_.now()));
        differences.setBusy(differences.getLoad() > 0);
        differences.setTooWide(entries == nullptr);
        encode(combined(began, marks_.present(range_of(asked))), differences.initBase());
        if (entries != nullptr) {
          add_differing_leaves(asked.getCompare(), *entries, differences);
        }
        member->send(to_member::CopyAnswer{request.from, builder.finish()});
      };
  if (slice.last < slice.first || (slice.last - slice.first) / 2 > width) {
    return answer(nullptr);
  }
  engine_.list(slice, lifetime_.guard(
                          [this, answer, heals = heals_](Result<std::vector<store::Entry>> listed) {
                            if (listed) {
                              answer(heals == heals_ ? &*listed : nullptr);
                            }
                          }));
}

void CopySource::fetch(const Member& member, const to_storage::ServeCopy& job) {
  const auto asked = job.request.packet.message().getRange();
  std::vector<store::Entry> entries;
  for (const auto entry : asked.getFetch().getEntries()) {
    entries.push_back(decode(entry));
  }
  engine_.fetch(entries, node_.limits.fetch_bytes,
                lifetime_.guard([this, member, job, asked](std::span<const store::Found> found) {
                  member->send(to_member::CopyAnswer{
                      job.request.from,
                      fetched_packet(asked, found, job.untried, marks_.present(range_of(asked)))});
                }));
}

void CopySource::read_extract(const Member& member, const Arc& range, const Envelope& request) {
  const RangeRef ref = range_of(request.packet.message().getRange());
  const auto asked = request.packet.message().getRange().getAskExtract();
  const Arc arc{asked.getFirst(), asked.getLast()};
  auto positions = decode_positions(asked.getPositions(), arc);
  if (arc.first > arc.last || !range.contains(arc) || !positions) {
    return;
  }
  store::ExtractLimits limits = node_.limits.extract();
  limits.bytes = std::clamp<std::size_t>(asked.getBytesMax(), 1, limits.bytes);
  ++reading_;
  auto answer = lifetime_.guard([this, member, range, request, ref, asked, heals = heals_,
                                 began = marks_.present(ref)](const Result<store::Extract>& read) {
    --reading_;
    if (heals != heals_) {
      node_.reached(Branch::extract_read_again);
      return read_extract(member, range, request);
    }
    PacketBuilder builder(read ? read->records.size() + record_bytes : 0);
    auto extract = builder.range(ref).initExtract();
    extract.setStep(asked.getStep());
    extract.setFailed(!read);
    extract.setLoad(gauges_.load.at(node_.now()));
    encode(combined(began, marks_.present(ref)), extract.initBase());
    if (read) {
      extract.setLast(read->last);
      extract.setRecords(data_of(read->records));
    }
    member->send(to_member::CopyAnswer{request.from, builder.finish()});
    start_waiting();
  });
  if (positions->empty()) {
    engine_.scan(arc, limits, std::move(answer));
  } else {
    engine_.look(std::move(*positions), limits.bytes, std::move(answer));
  }
}

void CopySource::list_changes(const Member& member, const Arc& range, const Envelope& request) {
  const RangeRef ref = range_of(request.packet.message().getRange());
  const auto asked = request.packet.message().getRange().getAskChanges();
  const Arc arc{asked.getFirst(), asked.getLast()};
  if (arc.first > arc.last || !range.contains(arc)) {
    return;
  }
  std::optional<Footing> footing;
  capnp::uint chosen = 0;
  for (; chosen < asked.getBases().size(); ++chosen) {
    footing = marks_.match(arc, decode(asked.getBases()[chosen]));
    if (footing) {
      break;
    }
  }
  const auto answer = [this, member, request, ref, asked, chosen,
                       base = marks_.present(ref)](const store::Changes* found) {
    PacketBuilder builder(
        found != nullptr ? found->positions.size() * sizeof(Position) + record_bytes : 0);
    auto changes = builder.range(ref).initChanges();
    changes.setStep(asked.getStep());
    changes.setKnown(found != nullptr);
    changes.setLoad(gauges_.load.at(node_.now()));
    if (found != nullptr) {
      changes.setChosen(chosen);
      changes.setLast(found->last);
      changes.setPositions({found->positions.data(), found->positions.size()});
      encode(base, changes.initBase());
    }
    member->send(to_member::CopyAnswer{request.from, builder.finish()});
  };
  if (!footing) {
    return answer(nullptr);
  }
  if (footing->is_recalled) {
    node_.reached(Branch::delta_from_reviver);
  }
  ++reading_;
  engine_.changes(arc, footing->place, node_.limits.changes(),
                  lifetime_.guard([this, answer](const Result<store::Changes>& changes) {
                    --reading_;
                    answer(changes ? &*changes : nullptr);
                    start_waiting();
                  }));
}

}  // namespace fawn::actors
