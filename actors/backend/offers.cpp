#include "actors/backend/offers.hpp"

#include <algorithm>

namespace fawn::actors {

Packet offer_packet(RangeRef range, const to_storage::MakeOffer& job,
                    std::span<const store::Found> found) {
  const std::size_t sound =
      std::ranges::count(found, store::Found::Status::hit, &store::Found::status);
  const bool mends = job.damaged && sound == job.entries.size();
  PacketBuilder builder;
  auto offer = builder.range(range).initOffer();
  offer.setStep(job.step);
  if (mends) {
    encode(*job.damaged, offer.initDamaged(1)[0]);
  } else if (job.damaged) {
    return builder.finish();
  }
  auto records = offer.initRecords(sound);
  capnp::uint index = 0;
  for (const store::Found& one : found) {
    if (one.status == store::Found::Status::hit) {
      encode(store::Write{.key = one.key, .value = one.value, .attributes = one.attributes},
             records[index++]);
    }
  }
  return builder.finish();
}

std::vector<store::Write> writes_to_mend(OfferReader offer, const store::Found& found) {
  std::vector<store::Write> writes;
  if (found.status == store::Found::Status::damaged) {
    for (const auto record : offer.getRecords()) {
      writes.push_back(decode(record));
    }
    // Last, so that a crash in between does not leave the key absent.
    const auto [position, version] = decode(offer.getDamaged()[0]);
    writes.push_back({store::Write::Kind::forget, position, {}, {}, {version}});
  }
  return writes;
}

std::vector<store::Write> writes_to_fill_in(OfferReader offer,
                                            std::span<const store::Found> found) {
  std::vector<store::Write> writes;
  for (capnp::uint i = 0; i < found.size(); ++i) {
    const store::Write write = decode(offer.getRecords()[i]);
    if (found[i].status != store::Found::Status::hit ||
        found[i].attributes.version < write.attributes.version) {
      writes.push_back(write);
    }
  }
  return writes;
}

}  // namespace fawn::actors
