#pragma once

#include <cstdint>
#include <optional>
#include <string>
#include <utility>
#include <vector>

#include "tools/bench/store/meters.hpp"

namespace fawn::tools {

/// Each store's figures, and Fawn's against its targets.
struct StoreReport {
  std::uint64_t keys = 0;
  std::uint64_t value_bytes = 0;
  std::uint64_t index_bytes = 0;  ///< Fawn's budget, which chooses its targets; 0 for the default.
  std::vector<std::pair<std::string, Figures>> figures;

  void add(const std::string& store, const Figures& measured);
  std::optional<double> find(const std::string& store, const std::string& figure) const;

  std::string as_text() const;
  std::string as_json() const;
};

}  // namespace fawn::tools
