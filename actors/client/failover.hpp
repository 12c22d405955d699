#pragma once

#include <vector>

#include "actors/ring/address.hpp"
#include "store/io/disk.hpp"

namespace fawn::actors {

/// Another node, or a later try, would fare no better.
bool is_refusal(const Error& error);

using Attempt = std::function<void(const Address&, const store::Callback<>&)>;

/// Tries `nodes` in order, `width` at a time, until one succeeds or refuses. `done` is called once:
/// at the first success, or else when no try is left, with a refusal or the first error.
void fail_over(std::vector<Address> nodes, std::size_t width, Attempt attempt,
               store::Callback<> done);

}  // namespace fawn::actors
