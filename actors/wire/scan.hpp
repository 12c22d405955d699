#pragma once

#include "actors/item/scan.hpp"
#include "actors/net/packet.hpp"

/// A scan's values, as in actors/wire/basics.hpp.
namespace fawn::actors {

void encode(const ScanRequest& request, schema::Scan::Builder out);
/// Brings the bounds within their limits.
ScanRequest decode(schema::Scan::Reader in);

/// A failure is ErrorCode::damaged if the record at the cursor is, and otherwise `unavailable`.
Packet page_packet(std::uint64_t id, const Result<ScanPage>& page);
Result<ScanPage> decode(schema::Page::Reader in);
/// Comes before the page of a slow count, and tells the asker to go on waiting.
Packet still_counting_packet(std::uint64_t id);
bool is_still_counting(schema::Page::Reader in);
/// Tells whoever sent a RangeMessage with a scan to ask again.
Packet scan_refusal(const Packet& request, std::string cause);

}  // namespace fawn::actors
