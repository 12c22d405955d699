#include "tools/cli/secret_file.hpp"

#include <fmt/core.h>

#include "actors/access/secret.hpp"
#include "tools/cli/text.hpp"
#include "tools/cli/text_file.hpp"

namespace fawn::tools {

/// Not for_each_line(), since `#` and curly quotes are good characters in a password.
Result<std::string> read_secret(std::string_view path) {
  FAWN_LET_OR_RETURN(bytes, read_file(std::string(path), 64 << 10));
  std::string_view secret = *bytes;
  secret.remove_prefix(secret.starts_with(byte_order_mark) ? byte_order_mark.size() : 0);
  secret = trim(secret);
  if (secret.find('\0') != std::string_view::npos) {
    return invalid(fmt::format("{} is not UTF-8 text; save it as UTF-8", path));
  }
  if (secret.empty()) {
    return invalid(fmt::format("{} is empty; write the secret in it, on one line", path));
  }
  if (secret.find_first_of("\r\n") != std::string_view::npos) {
    return invalid(fmt::format("{} has several lines; it must hold the secret alone", path));
  }
  if (secret.size() > actors::secret_bytes_max) {
    return invalid(fmt::format("the secret in {} has {} bytes, and the limit is {}", path,
                               secret.size(), actors::secret_bytes_max));
  }
  return std::string(secret);
}

}  // namespace fawn::tools
