#include "store/run/parity.hpp"

#include <algorithm>

#include "store/check.hpp"
#include "store/log/bytes.hpp"

namespace fawn::store {
namespace {

void xor_into(char* to, std::string_view from) {
  using Word = std::uint64_t __attribute__((vector_size(16)));
  for (std::size_t at = 0; at < from.size(); at += sizeof(Word)) {
    put_fixed<Word>(to + at, load<Word>(to + at) ^ load<Word>(from.data() + at));
  }
}

}  // namespace

void GuardEncoder::add(std::string_view pages) {
  FAWN_CHECK(pages.size() % page_bytes_ == 0);
  for (; !pages.empty(); pages.remove_prefix(page_bytes_), ++pages_) {
    if (pages_ % stripe_pages == 0) {
      parity_at_ = guards_.size();
      guards_.append(page_bytes_, '\0');
    }
    const std::string_view page = pages.substr(0, page_bytes_);
    xor_into(guards_.data() + parity_at_, page);
    append_fixed(guards_, checksum(page));
  }
}

std::size_t mend_stripe(std::span<char> stripe, std::string_view guard, std::size_t page_bytes) {
  const std::size_t pages = stripe.size() / page_bytes;
  FAWN_CHECK(pages <= stripe_pages && guard.size() == guard_bytes(pages, page_bytes));
  std::string rebuilt(guard.substr(0, page_bytes));
  std::size_t failed = 0;
  std::size_t last_failed = 0;
  for (std::size_t number = 0; number < pages; ++number) {
    const std::string_view page(&stripe[number * page_bytes], page_bytes);
    if (checksum(page) ==
        load<std::uint32_t>(&guard[page_bytes + number * sizeof(std::uint32_t)])) {
      xor_into(rebuilt.data(), page);
    } else {
      ++failed;
      last_failed = number;
    }
  }
  if (failed == 1) {
    std::ranges::copy(rebuilt, &stripe[last_failed * page_bytes]);
  }
  return failed;
}

}  // namespace fawn::store
