#include "actors/wire/scan.hpp"

#include <algorithm>

namespace fawn::actors {
namespace {

/// What an item takes in a packet beside its key and value, padding included.
constexpr std::size_t scanned_item_bytes = 48;

void encode_items(const std::vector<ScannedItem>& items, schema::Page::Builder page) {
  auto out = page.initItems(items.size());
  for (capnp::uint i = 0; i < items.size(); ++i) {
    out[i].setKey(data_of(items[i].key));
    out[i].setValue(data_of(items[i].value));
    out[i].setFlags(items[i].flags);
    out[i].setExpiresMs(items[i].expires_ms);
  }
}

}  // namespace

void encode(const ScanRequest& request, schema::Scan::Builder out) {
  out.setCursor(request.cursor);
  out.setItemsMax(request.items_max);
  out.setBytesMax(request.bytes_max);
  out.setValues(request.values);
  out.setCount(request.count);
}

ScanRequest decode(schema::Scan::Reader in) {
  return {in.getCursor(), std::clamp(in.getItemsMax(), 1U, ScanRequest::items_limit),
          std::clamp(in.getBytesMax(), 1U, ScanRequest::bytes_limit), in.getValues(),
          in.getCount()};
}

Packet page_packet(std::uint64_t id, const Result<ScanPage>& page) {
  std::size_t bytes = 0;
  if (page) {
    for (const ScannedItem& item : page->items) {
      bytes += scanned_item_bytes + item.key.size() + item.value.size();
    }
  }
  PacketBuilder builder(bytes);
  auto out = builder.message().initPage();
  out.setId(id);
  if (page) {
    out.setCursor(page->cursor);
    out.setCount(page->count);
    encode_items(page->items, out);
  } else if (page.error().code == ErrorCode::damaged) {
    out.setDamaged(page.error().message);
  } else {
    out.setUnavailable(page.error().message);
  }
  return builder.finish();
}

Result<ScanPage> decode(schema::Page::Reader in) {
  if (in.isDamaged()) {
    return Error{ErrorCode::damaged, in.getDamaged().cStr()};
  }
  if (!in.isItems()) {
    return Error{ErrorCode::unavailable,
                 in.isUnavailable() ? in.getUnavailable().cStr() : "a later release answered"};
  }
  ScanPage page{.cursor = in.getCursor(), .count = in.getCount()};
  page.items.reserve(in.getItems().size());
  for (const auto item : in.getItems()) {
    page.items.push_back({std::string(view_of(item.getKey())),
                          std::string(view_of(item.getValue())), item.getFlags(),
                          item.getExpiresMs()});
  }
  return page;
}

Packet still_counting_packet(std::uint64_t id) {
  PacketBuilder builder;
  auto out = builder.message().initPage();
  out.setId(id);
  out.setUnavailable("the keys are still being counted");
  out.setCount(1);
  return builder.finish();
}

bool is_still_counting(schema::Page::Reader in) {
  return in.isUnavailable() && in.getCount() != 0;
}

Packet scan_refusal(const Packet& request, std::string cause) {
  return page_packet(request.message().getRange().getScan().getId(),
                     Error{ErrorCode::unavailable, std::move(cause)});
}

}  // namespace fawn::actors
