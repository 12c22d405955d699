#include "store/log/manifest.hpp"

#include <fmt/format.h>

namespace fawn::store {
namespace {

std::optional<Manifest> decode_copy(std::string_view copy, std::uint64_t salt) {
  Decoder blocks(copy.substr(FileHeader::bytes));
  Decoder in(take_block(blocks, salt).value_or(""));
  Manifest manifest{.salt = salt};
  const std::uint64_t flags = in.varint(3);
  manifest.incomplete = (flags & 1) != 0;
  manifest.has_cold_tier = (flags & 2) != 0;
  manifest.confirmed = in.varint();
  for (std::uint32_t number = 0; in.has_more();) {
    number += in.varint32();
    manifest.segments.push_back(number);
  }
  return in.ok() ? std::optional(manifest) : std::nullopt;
}

}  // namespace

std::string Manifest::encode() const {
  std::string payload;
  append_varints(payload, (incomplete ? 1 : 0) | (has_cold_tier ? 2 : 0), confirmed);
  std::uint32_t previous = 0;
  for (const std::uint32_t number : segments) {
    append_varints(payload, number - std::exchange(previous, number));
  }
  std::string copy =
      FileHeader{.kind = FileKind::manifest, .salt = salt, .version = format}.encode();
  append_block(copy, payload, salt);
  return copy + copy;
}

Result<Manifest> Manifest::decode(std::string_view file, const std::string& path) {
  for (const std::string_view copy : {file, file.substr(file.size() / 2)}) {
    const std::optional<FileHeader> header = FileHeader::decode(copy);
    if (!header || header->kind != FileKind::manifest) {
      continue;
    }
    if (header->version > store_format_max) {
      return Error{ErrorCode::newer_format,
                   fmt::format("{} has format version {}, and this release reads up to {}; "
                               "use a later release",
                               path, header->version, store_format_max)};
    }
    if (std::optional<Manifest> manifest = decode_copy(copy, header->salt)) {
      manifest->format = header->version;
      return std::move(*manifest);
    }
  }
  return Error{ErrorCode::damaged, path + " is damaged; run `fawn store repair`"};
}

Job<> save_manifest(const Directory& directory, const Manifest& manifest) {
  std::string bytes = manifest.encode();
  FAWN_LET(draft, co_await directory.create_draft(manifest_name));
  FAWN_TRY(co_await write_range(**draft, 0, std::move(bytes)));
  co_return co_await directory.publish_draft(manifest_name, *draft);
}

}  // namespace fawn::store
