// The part of the storage actor that makes and takes offers: see offers.hpp.

#include <algorithm>

#include "actors/backend/found.hpp"
#include "actors/backend/offers.hpp"
#include "actors/backend/ration.hpp"
#include "actors/backend/storage.hpp"

namespace fawn::actors {

void Storage::make_offer(const Member& member, RangeRef range, const to_storage::MakeOffer& job) {
  const auto send = [this, member, range, job](std::span<const store::Found> found) {
    found = until_unread(found);
    // After a read that failed, the copier's timeout tries again.
    if (job.damaged ? found.size() == job.entries.size() : !found.empty()) {
      member->send(to_member::Offered{job.step, found.size()});
      node_.send(job.to, offer_packet(range, job, found));
    }
  };
  if (job.entries.empty()) {
    return send({});
  }
  engine_->fetch(job.entries, job.damaged ? store::value_bytes_max : node_.limits.fetch_bytes,
                 lifetime_.guard(send));
}

void Storage::take_offer(const Member& member, RangeRef range, const Envelope& envelope) {
  const OfferReader offer = envelope.packet.message().getRange().getOffer();
  const bool mends = offer.getDamaged().size() != 0;
  const auto take = [this, member, range, envelope, offer,
                     mends](std::span<const store::Found> found) {
    // In a later version others may be copying, and would miss these writes.
    if (find_range(range) == nullptr ||
        std::ranges::count(found, store::Found::Status::io_error, &store::Found::status) != 0) {
      return;
    }
    const std::vector<store::Write> writes =
        mends ? writes_to_mend(offer, found.front()) : writes_to_fill_in(offer, found);
    if (log_bytes(writes) > gauges_.room.unpromised().copies) {
      return gauges_.room.note_shortage(log_bytes(writes), node_.now());
    }
    if (!writes.empty()) {
      node_.reached(mends ? Branch::record_mended : Branch::record_donated);
      write_past_chain(writes, then(nullptr, {}));
    }
    PacketBuilder builder;
    builder.range(range).setOfferTaken(offer.getStep());
    engine_->sync(then(member, to_member::CopyAnswer{envelope.from, builder.finish()}));
  };
  if (mends) {
    const store::Entry damaged = decode(offer.getDamaged()[0]);
    return engine_->fetch({&damaged, 1}, 0, lifetime_.guard(take));
  }
  lookups_.clear();
  for (const auto record : offer.getRecords()) {
    const std::string_view key = view_of(record.getKey());
    lookups_.push_back({store::position_of(key), key});
  }
  if (lookups_.empty()) {
    return take({});
  }
  engine_->get(lookups_, lifetime_.guard(take));
}

}  // namespace fawn::actors
