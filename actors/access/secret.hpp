#pragma once

#include <chrono>
#include <cstddef>
#include <string_view>

namespace fawn::actors {

inline constexpr std::size_t secret_bytes_max = 512;
/// A connection that has not authenticated after this long is closed.
inline constexpr std::chrono::seconds authentication_time{10};

/// Takes a time that tells nothing of where the two differ.
bool secrets_equal(std::string_view offered, std::string_view secret);

}  // namespace fawn::actors
