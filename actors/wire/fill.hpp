#pragma once

#include <optional>

#include "actors/ring/fill.hpp"
#include "actors/wire/basics.hpp"

namespace fawn::actors {

Packet fill_request_packet(std::uint64_t id, Position position);
Packet filled_packet(std::uint64_t id, const Fill& fill);
Fill decode(schema::Fill::Reader in);

Packet candidates_request_packet(std::uint64_t id, Arc arc, std::uint32_t keys_max);
/// With none, the back-end cannot list the arc now.
Packet candidates_packet(std::uint64_t id, const std::optional<Candidates>& candidates);
std::optional<Candidates> decode(schema::Candidates::Reader in);

}  // namespace fawn::actors
