#include "store/tier/binding.hpp"

#include <fmt/core.h>

namespace fawn::store {

std::string Binding::name() const {
  return fmt::format("{:016x}-{}", id, generation);
}

std::string Binding::encode() const {
  std::string payload;
  append_varints(payload, flash_bytes, generation, batches, is_damaged, incomplete);
  payload += cold_directory;
  std::string copy = FileHeader{.kind = FileKind::tiers, .salt = id}.encode();
  append_block(copy, payload, id);
  return copy + copy;
}

Result<Binding> Binding::decode(std::string_view file, const std::string& path) {
  for (const std::string_view copy : {file, file.substr(file.size() / 2)}) {
    const std::optional<FileHeader> header = FileHeader::decode(copy);
    if (!header || header->kind != FileKind::tiers) {
      continue;
    }
    if (header->version > format_version) {
      return Error{ErrorCode::newer_format, path + " has a later format; use a later release"};
    }
    Decoder blocks(copy.substr(FileHeader::bytes));
    Decoder in(take_block(blocks, header->salt).value_or(""));
    Binding binding{.flash_bytes = in.varint(),
                    .id = header->salt,
                    .generation = in.varint(),
                    .batches = in.varint(),
                    .is_damaged = in.varint(1) != 0,
                    .incomplete = in.varint(1) != 0};
    binding.cold_directory = in.rest();
    if (in.ok()) {
      return binding;
    }
  }
  return Error{ErrorCode::damaged, path + " is damaged; opening the store restores it"};
}

Job<StoredBinding> read_binding(const Directory& flash) {
  const Result<FilePtr> file = co_await flash.open(tiers_name);
  if (!file && file.error().code == ErrorCode::not_found) {
    co_return StoredBinding();
  }
  FAWN_TRY(file);
  constexpr std::size_t file_bytes_max = 16 << 10;
  FAWN_LET(chunk, co_await read_range(*file, 0, file_bytes_max));
  FAWN_LET(binding, Binding::decode(chunk->bytes, flash.path_of(tiers_name)));
  StoredBinding stored{*binding, binding->encode() == chunk->bytes};
  co_return stored;
}

Job<> save_binding(const Directory& flash, const Binding& binding) {
  std::string bytes = binding.encode();
  FAWN_LET(draft, co_await flash.create_draft(tiers_name));
  FAWN_TRY(co_await write_range(**draft, 0, std::move(bytes)));
  co_return co_await flash.publish_draft(tiers_name, *draft);
}

}  // namespace fawn::store
