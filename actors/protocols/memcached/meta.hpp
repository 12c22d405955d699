#pragma once

#include <string>
#include <string_view>

#include "actors/protocols/memcached/line.hpp"

// The meta commands: mg, ms, md, ma, me and mn.
namespace fawn::actors::memcached {

bool is_meta(std::string_view name);
Decoded decode_meta(const Line& line, Context& context, Pipeline& pipeline);
void encode_meta(const Request& request, const Context& context, std::string& output);

}  // namespace fawn::actors::memcached
