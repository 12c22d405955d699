#include "actors/protocols/pipeline/codec.hpp"

#include <algorithm>

namespace fawn::actors {

std::string on_one_line(std::string text) {
  std::replace_if(
      text.begin(), text.end(), [](char c) { return c == '\r' || c == '\n'; }, ' ');
  return text;
}

std::string cause_of_failure(const Outcome& outcome) {
  constexpr const char* doubt = "outcome unknown: ";
  const bool lacks_doubt =
      outcome.status == Outcome::Status::unknown && !outcome.value.starts_with(doubt);
  return on_one_line((lacks_doubt ? doubt : "") + outcome.value);
}

}  // namespace fawn::actors
