#include "tools/commands/transfer/backup_file.hpp"

#include <fmt/core.h>

#include "store/engine.hpp"

namespace fawn::tools::transfer {
namespace {

constexpr std::string_view backup_magic = "FAWN-BAK";
constexpr std::uint32_t backup_version = 1;
constexpr std::size_t backup_header_bytes = 24;
/// A block is closed by the item that takes it past this.
constexpr std::size_t block_bytes_wanted = std::size_t{1} << 20;
constexpr std::size_t block_bytes_max = 2 * block_bytes_wanted + store::value_bytes_max;

enum class BlockKind : std::uint8_t { items = 1, end = 2 };

/// Ties a block to its place and to its backup.
std::uint64_t block_seed(std::int64_t started_ms, std::uint64_t number) {
  return (static_cast<std::uint64_t>(started_ms) << 24) + number;
}

}  // namespace

void BackupWriter::begin(std::string& out) {
  std::string header(backup_magic);
  store::append_fixed(header, backup_version);
  store::append_fixed(header, started_ms_);
  store::append_fixed(header, store::checksum(header));
  out += header;
}

void BackupWriter::add(const std::vector<Item>& items, std::string& out) {
  for (const Item& item : items) {
    if (payload_.empty()) {
      store::append_fixed(payload_, BlockKind::items);
    }
    store::append_varints(payload_, item.key.size(), item.value.size(), item.flags,
                          item.expires_ms);
    payload_.append(item.key).append(item.value);
    if (payload_.size() >= block_bytes_wanted) {
      append_payload(out);
    }
  }
  items_ += items.size();
}

void BackupWriter::end(std::string& out) {
  if (!payload_.empty()) {
    append_payload(out);
  }
  store::append_fixed(payload_, BlockKind::end);
  store::append_varints(payload_, items_);
  append_payload(out);
}

void BackupWriter::append_payload(std::string& out) {
  store::append_block(out, payload_, block_seed(started_ms_, blocks_++));
  payload_.clear();
}

Result<bool> BackupReader::next(Item& item) {
  FAWN_RETURN_IF_ERROR(input_.offset() == 0 ? read_header() : Result<>());
  if (!payload_.has_more()) {
    if (auto more = read_block(); !more || !*more) {
      return more;
    }
  }
  const std::size_t key_bytes = payload_.varint(store::key_bytes_max);
  const std::size_t value_bytes = payload_.varint(store::value_bytes_max);
  item.flags = payload_.varint32();
  item.expires_ms = static_cast<std::int64_t>(payload_.varint());
  item.key = payload_.bytes(key_bytes);
  item.value = payload_.bytes(value_bytes);
  ++items_;
  return payload_.ok() ? Result<bool>(true) : damaged();
}

Result<> BackupReader::read_header() {
  FAWN_LET_OR_RETURN(bytes, input_.take(backup_header_bytes));
  if (!backup_magic.starts_with(bytes->substr(0, backup_magic.size()))) {
    return Error{ErrorCode::foreign,
                 input_.name() +
                     " is not a Fawn backup; unpack it if it is compressed, or use "
                     "`fawn import` if it is text"};
  }
  store::Decoder header(*bytes);
  header.bytes(backup_magic.size());
  const auto version = header.fixed<std::uint32_t>();
  started_ms_ = header.fixed<std::int64_t>();
  const auto sum = header.fixed<std::uint32_t>();
  if (!header.ok()) {
    return cut_short();
  }
  if (sum != store::checksum(bytes->substr(0, backup_header_bytes - sizeof sum))) {
    return damaged();
  }
  if (version > backup_version) {
    return Error{ErrorCode::newer_format,
                 fmt::format("{} is a backup of version {}, and this release reads up to {}; "
                             "upgrade Fawn",
                             input_.name(), version, backup_version)};
  }
  return {};
}

Result<bool> BackupReader::read_block() {
  block_offset_ = input_.offset();
  FAWN_LET_OR_RETURN(head, input_.peek(store::block_head_bytes));
  const std::size_t bytes = store::block_head_bytes + store::Decoder(*head).fixed<std::uint32_t>();
  if (bytes > block_bytes_max) {
    return damaged();
  }
  // One byte more shows whether anything follows, and keeps the view of the last block valid.
  const auto ahead = input_.peek(bytes + 1);
  if (!ahead || ahead->size() < bytes) {
    return ahead ? cut_short() : ahead.error();
  }
  input_.skip(bytes);
  store::Decoder block(*ahead);
  payload_ = store::Decoder(take_block(block, block_seed(started_ms_, blocks_++)).value_or(""));
  const auto kind = payload_.fixed<BlockKind>();
  if (kind == BlockKind::items) {
    return true;
  }
  if (kind != BlockKind::end || payload_.varint() != items_) {
    return damaged();
  }
  if (block.has_more()) {
    return Error{ErrorCode::damaged, fmt::format("{} goes on after the backup's end at byte {}",
                                                 input_.name(), input_.offset())};
  }
  return false;
}

Error BackupReader::damaged() const {
  return {ErrorCode::damaged, fmt::format("{} is damaged: the block at byte {} fails its check",
                                          input_.name(), block_offset_)};
}

Error BackupReader::cut_short() const {
  return {ErrorCode::damaged, fmt::format("{} is cut short: it has no end after {}", input_.name(),
                                          counted(items_, "item"))};
}

}  // namespace fawn::tools::transfer
