#pragma once

#include <memory>

#include "actors/protocols/memcached/line.hpp"

namespace fawn::actors::memcached {

/// The text protocol, with the meta commands.
std::unique_ptr<Codec> make_text_codec(Context& context, Login& login);

/// The first byte of every binary request.
inline constexpr char binary_magic = '\x80';

std::unique_ptr<Codec> make_binary_codec(Context& context, Login& login);

// The parts of the text codec that have files of their own.

/// Decodes a text command of a client that has yet to authenticate. It does so with a `set` of any
/// key, whose value is a user name, a space and the password.
Decoded decode_login(std::string_view input, Login& login, Context& context, Pipeline& pipeline);

/// The meta commands are mg, ms, md, ma, me and mn.
bool is_meta(std::string_view name);
Decoded decode_meta(const Line& line, Context& context, Pipeline& pipeline);
void encode_meta(const Request& request, const Context& context, std::string& output);

}  // namespace fawn::actors::memcached
