#include "actors/backend/pager.hpp"

#include <fmt/core.h>

#include <algorithm>

#include "actors/wire/scan.hpp"
#include "store/expiry.hpp"
#include "store/extract.hpp"

namespace fawn::actors {
namespace {

constexpr std::size_t drafts_max = 16;

std::optional<ScannedItem> scanned(const store::Write& write, bool with_value,
                                   store::WallTime now) {
  if (write.kind != store::Write::Kind::put || store::has_expired(write.attributes, now)) {
    return std::nullopt;
  }
  return ScannedItem{std::string(write.key), std::string(with_value ? write.value : ""),
                     write.attributes.flags, write.attributes.expires_ms};
}

std::size_t size_in_page(const ScannedItem& item) {
  return item.key.size() + item.value.size();
}

/// A slice keeps its first position, so that a scan always moves on.
void end_before(Arc& slice, Position position) {
  slice.last = position == slice.first ? position : std::min(slice.last, position - 1);
}

}  // namespace

void Pager::start(const ActorRef<MemberMessage>& member, const Envelope& request, Arc arc) {
  const auto scan = request.packet.message().getRange().getScan();
  const ScanRequest asked = decode(scan);
  if (asked.count && arc.contains(asked.cursor)) {
    return tallies_.start(member, request.from, scan.getId(), {asked.cursor, arc.last});
  }
  if (std::ranges::any_of(drafts_, [&](const Draft& draft) {
        return draft.asker == request.from && draft.id == scan.getId();
      })) {
    return;  // The asker has lost patience, and still takes the first answer.
  }
  if (drafts_.size() >= drafts_max || !arc.contains(asked.cursor)) {
    return node_.send(request.from,
                      scan_refusal(request.packet, "the cluster is overloaded with scans"));
  }
  const auto draft = drafts_.insert(
      drafts_.end(), Draft{member, request.from, scan.getId(), asked, {asked.cursor, arc.last}});
  const auto on_read = [this, draft](const Result<store::Extract>& extract) {
    if (!extract) {
      return finish(
          draft, Error{ErrorCode::unavailable, fmt::format("{} cannot read its disk: {}",
                                                           node_.name, extract.error().message)});
    }
    finish(draft, page_of(*draft, *extract));
  };
  engine_.scan(draft->slice, {.bytes = asked.bytes_max, .records = asked.items_max},
               lifetime_.guard(on_read));
}

store::WallTime Pager::now() const {
  return store::WallTime(Milliseconds(node_.clock->earliest_ms()));
}

void Pager::keep_writes(Draft& draft, std::span<const store::Write> writes) const {
  for (const store::Write& write : writes) {
    if (!draft.slice.contains(write.position) || write.key.empty()) {
      continue;
    }
    std::optional<ScannedItem>& kept = draft.written[{write.position, std::string(write.key)}];
    draft.written_bytes -= kept ? size_in_page(*kept) : 0;
    kept = scanned(write, draft.request.values, now());
    draft.written_bytes += kept ? size_in_page(*kept) : 0;
  }
  // More than a page of them shortens the page, which bounds the memory.
  while (draft.written.size() > draft.request.items_max ||
         draft.written_bytes > draft.request.bytes_max) {
    const auto last = std::prev(draft.written.end());
    if (last->first.first == draft.slice.first) {
      break;
    }
    end_before(draft.slice, last->first.first);
    draft.written_bytes -= last->second ? size_in_page(*last->second) : 0;
    draft.written.erase(last);
  }
}

/// A page ends before a damaged record, so only one at the cursor is a failure.
Result<ScanPage> Pager::page_of(Draft& draft, const store::Extract& extract) const {
  Arc& slice = draft.slice;
  slice.last = std::min(slice.last, extract.last);
  const store::WallTime read_at = now();
  std::vector<Placed> items;
  store::ExtractReader reader(extract.records);
  while (const std::optional<store::Write> record = reader.next()) {
    const Position position = record->position;
    if (position > slice.last) {
      break;
    }
    if (record->kind == store::Write::Kind::lost) {
      if (position == slice.first) {
        draft.member->send(to_member::Damaged{position});
        return Error{ErrorCode::damaged,
                     fmt::format("the record at ring position {:016x} is damaged", position)};
      }
      end_before(slice, position);
      std::erase_if(items, [position](const Placed& item) { return item.position == position; });
      break;
    }
    if (!draft.written.empty() && draft.written.contains({position, std::string(record->key)})) {
      continue;
    }
    if (auto item = scanned(*record, draft.request.values, read_at)) {
      items.push_back({position, *std::move(item)});
    }
  }
  lay_writes_over(draft, items);
  return cut(draft, std::move(items));
}

void Pager::lay_writes_over(Draft& draft, std::vector<Placed>& items) {
  const auto listed = std::ssize(items);
  for (auto& [place, item] : draft.written) {
    if (item && draft.slice.contains(place.first)) {
      items.push_back({place.first, *std::move(item)});
    }
  }
  std::inplace_merge(items.begin(), items.begin() + listed, items.end(),
                     [](const Placed& a, const Placed& b) { return a.position < b.position; });
}

ScanPage Pager::cut(const Draft& draft, std::vector<Placed> items) {
  ScanPage page{draft.slice.last + 1};  // Wraps to 0 at the end of the ring.
  page.items.reserve(items.size());
  std::size_t bytes = 0;
  for (std::size_t i = 0; i < items.size(); ++i) {
    bytes += size_in_page(items[i].item);
    const bool full = i >= draft.request.items_max || bytes > draft.request.bytes_max;
    if (full && i > 0 && items[i].position != items[i - 1].position) {
      page.cursor = items[i].position;
      break;
    }
    page.items.push_back(std::move(items[i].item));
  }
  return page;
}

void Pager::finish(Drafts::iterator draft, const Result<ScanPage>& page) {
  draft->member->send(to_member::CopyAnswer{draft->asker, page_packet(draft->id, page)});
  drafts_.erase(draft);
}

}  // namespace fawn::actors
