#pragma once

#include <optional>
#include <string>
#include <utility>
#include <variant>

namespace fawn {

enum class ErrorCode {
  invalid_argument,
  not_found,
  already_exists,
  locked,          ///< Another process holds the directory.
  foreign,         ///< The directory or the peer is not ours.
  newer_format,    ///< Written by a later release.
  damaged,         ///< A checksum failed.
  no_space,        ///< The disk is full; nothing was changed.
  io,              ///< The operating system reported a failure.
  unavailable,     ///< The request was not carried out and may be tried again.
  unknown_outcome  ///< The request may or may not have been carried out.
};

struct Error {
  ErrorCode code;
  std::string message;  ///< One line: what failed, on what, and what to do.
};

/// A value, or the reason there is none. Reading the side that is absent throws.
template <class T = void>
class [[nodiscard]] Result {
public:
  Result(T value) : state_(std::in_place_index<0>, std::move(value)) {}
  Result(Error error) : state_(std::in_place_index<1>, std::move(error)) {}

  bool ok() const { return state_.index() == 0; }
  explicit operator bool() const { return ok(); }
  T& operator*() & { return std::get<0>(state_); }
  const T& operator*() const& { return std::get<0>(state_); }
  T&& operator*() && { return std::get<0>(std::move(state_)); }
  T* operator->() { return &std::get<0>(state_); }
  const T* operator->() const { return &std::get<0>(state_); }
  const Error& error() const { return std::get<1>(state_); }

private:
  std::variant<T, Error> state_;
};

template <>
class [[nodiscard]] Result<void> {
public:
  Result() = default;
  Result(Error error) : error_(std::move(error)) {}

  bool ok() const { return !error_.has_value(); }
  explicit operator bool() const { return ok(); }
  const Error& error() const { return error_.value(); }

private:
  std::optional<Error> error_;
};

}  // namespace fawn
