#include "store/log/manifest.hpp"

#include <fmt/format.h>

namespace fawn::store {
namespace {

void encode_partitions(const std::vector<ListedPartition>& partitions, std::string& out) {
  append_varints(out, partitions.size());
  for (const auto& [arc, cut, run] : partitions) {
    append_varints(out, arc.last - arc.first, cut, run.number);
    if (run.number != 0) {
      append_varints(out, run.fences_at, run.filter_at, run.body_bytes, run.page_bytes);
    }
  }
}

/// False unless they cover the ring.
bool decode_partitions(Decoder& in, std::vector<ListedPartition>& partitions) {
  partitions.clear();
  for (std::uint64_t left = in.varint(); left > 0 && in.ok(); --left) {
    const Position first = partitions.empty() ? 0 : partitions.back().arc.last + 1;
    ListedPartition& each = partitions.emplace_back(ListedPartition{
        {first, first + in.varint(position_max - first)}, in.varint(), {in.varint32()}});
    if (each.run.number != 0) {
      each.run = {each.run.number, in.varint32(), in.varint32(), in.varint32(), in.varint32()};
    }
    if ((each.run.number != 0 && !each.run.is_possible()) ||
        (each.arc.last == position_max) != (left == 1)) {
      return false;
    }
  }
  return !partitions.empty();
}

/// Higher flags stand for features of later releases.
constexpr std::uint64_t known_flags = 3;

bool has_later_features(std::string_view copy, const FileHeader& header) {
  Decoder blocks(copy.substr(FileHeader::bytes));
  return Decoder(take_block(blocks, header.salt).value_or("")).varint() > known_flags;
}

std::optional<Manifest> decode_copy(std::string_view copy, const FileHeader& header) {
  const std::uint64_t salt = header.salt;
  Decoder blocks(copy.substr(FileHeader::bytes));
  Decoder in(take_block(blocks, salt).value_or(""));
  Manifest manifest{.salt = salt, .format = header.version};
  const std::uint64_t flags = in.varint(known_flags);
  manifest.incomplete = (flags & 1) != 0;
  manifest.has_cold_tier = (flags & 2) != 0;
  manifest.confirmed = in.varint();
  if (manifest.format > 1 && !decode_partitions(in, manifest.partitions)) {
    return std::nullopt;
  }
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
  if (format > 1) {
    encode_partitions(partitions, payload);
  }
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
    if (has_later_features(copy, *header)) {
      return Error{ErrorCode::newer_format,
                   path + " uses a feature that this release does not have; use a later release"};
    }
    if (std::optional<Manifest> manifest = decode_copy(copy, *header)) {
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
