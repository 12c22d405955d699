#pragma once

#include <sys/eventfd.h>

#include "store/io/descriptor.hpp"

namespace fawn::store {

/// A descriptor that any thread can make readable, to end another's poll.
class Doorbell {
public:
  /// False if the process is out of descriptors.
  explicit operator bool() const { return static_cast<bool>(event_); }
  int descriptor() const { return event_.get(); }

  void ring() const { ::eventfd_write(event_.get(), 1); }
  void silence() const {
    eventfd_t rings = 0;
    ::eventfd_read(event_.get(), &rings);
  }

private:
  Descriptor event_{::eventfd(0, EFD_CLOEXEC | EFD_NONBLOCK)};
};

}  // namespace fawn::store
