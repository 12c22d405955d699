#pragma once

#include "store/engine.hpp"

namespace fawn::store {

/// Reads Extract::records, which may have come from another host.
class ExtractReader {
public:
  /// Every record must lie in `arc`.
  explicit ExtractReader(std::string_view records, Arc arc = {}) : rest_(records), arc_(arc) {}

  /// A put, or `lost` for a damaged record. Nothing at the end, or at bytes that are not in order.
  std::optional<Write> next();
  /// Once next() has given nothing: whether all the bytes were records.
  bool is_whole() const { return rest_.empty(); }

private:
  std::string_view rest_;
  Arc arc_;
};

/// Adds a put or a `lost` to Extract::records. The caller keeps them in order of position.
void append_to_extract(std::string& records, const Write& write);

}  // namespace fawn::store
