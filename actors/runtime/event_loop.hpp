#pragma once

#include <memory>
#include <string>

#include "actors/net/system_network.hpp"
#include "store/io/executor.hpp"
#include "store/io/system_disk.hpp"

namespace fawn::actors {

/// One thread's Executor, with the real disk and the real network. It belongs to the first thread
/// that runs it, is destroyed there, and must outlive its streams and listeners.
class EventLoop : public store::Executor {
public:
  /// With IoMethod::threads, and wherever io_uring is missing, sockets use epoll. Raises the
  /// process's limit on open files as far as it may.
  static Result<std::unique_ptr<EventLoop>> create(
      store::IoMethod method = store::IoMethod::automatic);
  /// For a thread in someone else's program: it uses epoll, and leaves the process's limits alone.
  static Result<std::unique_ptr<EventLoop>> create_for_library();

  virtual store::Disk& disk() = 0;
  virtual SocketNetwork& network() = 0;
  virtual store::Remote remote() = 0;
  /// The kernel interfaces in use, for a log line.
  virtual std::string description() const = 0;

  /// Runs `task` on the loop whenever the process gets `signal`. One loop a signal.
  virtual void on_signal(int signal, store::Task task) = 0;

  /// Runs until stop(), sleeping when there is nothing to do. It may be run again.
  virtual void run() = 0;
  /// Ends run() after this turn, whose sends still go out.
  virtual void stop() = 0;
};

}  // namespace fawn::actors
