#pragma once

#include <string>

#include "actors/ring/survey.hpp"

namespace fawn::tools {

/// `3 GiB to copy at 50 MiB/s, about 1m left`. Empty if the back-end has nothing to copy.
std::string describe_copies(const actors::Traffic& traffic);
/// The same for all back-ends together. The time is that of the one that needs longest.
std::string describe_copies(const actors::Survey& survey);

}  // namespace fawn::tools
