#include "store/io/file_error.hpp"

#include <fmt/core.h>

#include <cerrno>
#include <system_error>

namespace fawn::store {
namespace {

ErrorCode code_of(int number) {
  switch (number) {
    case ENOENT:
      return ErrorCode::not_found;
    case EEXIST:
    case ENOTEMPTY:
      return ErrorCode::already_exists;
    case ENOSPC:
    case EDQUOT:
    case EFBIG:
      return ErrorCode::no_space;
    default:
      return ErrorCode::io;
  }
}

}  // namespace

Error file_error(std::string_view verb, std::string_view path, int number) {
  return {code_of(number),
          fmt::format("cannot {} {}: {}", verb, path, std::generic_category().message(number))};
}

Error locked_error(std::string_view directory, std::string_view holder) {
  return {ErrorCode::locked,
          fmt::format("cannot open {}: locked by {}; stop it or choose another directory",
                      directory, holder)};
}

}  // namespace fawn::store
