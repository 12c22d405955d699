#include "tools/commands/transfer/items.hpp"

#include <fmt/core.h>

#include <algorithm>

#include "tools/cli/text.hpp"
#include "tools/commands/store/store_command.hpp"

namespace fawn::tools::transfer {
namespace {

constexpr std::size_t excerpt_bytes_max = 60;
constexpr std::size_t notes_max = 20;

}  // namespace

std::string counted(std::uint64_t count, std::string_view noun) {
  return fmt::format("{} {}{}", count, noun, count == 1 ? "" : "s");
}

std::string excerpt(std::string_view text) {
  const std::string_view start = text.substr(0, excerpt_bytes_max);
  return fmt::format("'{}{}'", is_utf8(start) ? printable(start) : escape_bytes(start),
                     start.size() < text.size() ? "..." : "");
}

void Remarks::note(std::string text) {
  if (notes_.size() < notes_max && std::ranges::count(notes_, text) == 0) {
    notes_.push_back(std::move(text));
  }
}

void Remarks::skip(const std::string& reason, std::string_view key) {
  if (Skipped& skipped = skipped_[reason]; ++skipped.count == 1) {
    skipped.first_key = excerpt(key);
  }
}

void Remarks::add(const Remarks& other) {
  notes_.insert(notes_.end(), other.notes_.begin(), other.notes_.end());
  for (const auto& [reason, skipped] : other.skipped_) {
    if (const auto [ours, is_new] = skipped_.emplace(reason, skipped); !is_new) {
      ours->second.count += skipped.count;
    }
  }
}

void Remarks::print() const {
  for (const std::string& text : notes_) {
    fmt::print(stderr, "{}\n", printable(text));
  }
  for (const auto& [reason, skipped] : skipped_) {
    fmt::print(stderr, "Skipped {}, {}{}: {}.\n", counted(skipped.count, "item"),
               skipped.count == 1 ? "" : "the first ", skipped.first_key, printable(reason));
  }
}

}  // namespace fawn::tools::transfer
