#pragma once

#include <cstdint>
#include <memory>
#include <string>
#include <vector>

#include "actors/frontend/service.hpp"

namespace fawn::actors {

/// One step of a connection's pipeline: a call on one key, or a reply that needs none.
struct Request : Call {
  /// How to word the reply. Only the codec reads it.
  struct Form {
    std::uint8_t command = 0;
    bool quiet = false;
    bool last = false;         ///< Of the keys of one command.
    std::uint8_t version = 0;  ///< Of the protocol.
    std::uint32_t opaque = 0;
  };
  enum class Role : std::uint8_t { call, reply, barrier };
  enum class Phase : std::uint8_t { waiting, running, answered };

  Form form;
  /// For a call, whatever the codec wants to keep; otherwise the reply itself.
  std::string text;

  Role role = Role::call;
  Phase phase = Phase::waiting;
  bool blocks = false;         ///< A later request waits for this one.
  std::uint16_t blockers = 0;  ///< Earlier requests that this one waits for.
  std::size_t key_hash = 0;    ///< 0 until it is needed.
  std::size_t charged_bytes = 0;
  std::unique_ptr<Request> next;
};

/// Keeps finished requests with their buffers, so that the next ones allocate nothing.
class RequestPool {
public:
  std::unique_ptr<Request> take() {
    if (spare_.empty()) {
      return std::make_unique<Request>();
    }
    auto request = std::move(spare_.back());
    spare_.pop_back();
    return request;
  }

  void give(std::unique_ptr<Request> request) {
    const std::size_t buffer_bytes = request->operation.value.capacity() +
                                     request->outcome.value.capacity() + request->text.capacity();
    if (spare_.size() == spare_max || buffer_bytes > buffer_bytes_max) {
      return;
    }
    // Copying, unlike moving, leaves the strings their capacity.
    request->operation = blank_.operation;
    request->outcome = blank_.outcome;
    request->form = {};
    request->text.clear();
    request->blocks = false;
    request->key_hash = 0;
    spare_.push_back(std::move(request));
  }

private:
  static constexpr std::size_t spare_max = 8192;
  static constexpr std::size_t buffer_bytes_max = 4096;

  const Call blank_{};
  std::vector<std::unique_ptr<Request>> spare_;
};

}  // namespace fawn::actors
