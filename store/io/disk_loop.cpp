#include "store/io/disk_loop.hpp"

#include <poll.h>

#include <algorithm>
#include <array>

#include "store/fallible.hpp"

namespace fawn::store {

Result<std::unique_ptr<DiskLoop>> DiskLoop::create(IoMethod method) {
  FAWN_LET_OR_RETURN(disk, SystemDisk::create(method));
  return std::make_unique<DiskLoop>(std::move(*disk));
}

void DiskLoop::after(Duration delay, Task task) {
  timers_.emplace(now() + delay, std::move(task));
}

std::size_t DiskLoop::run_all(std::vector<Task>& tasks) {
  // Tasks that these add wait for the next turn, so that long work cannot starve the disk.
  running_.swap(tasks);
  for (const Task& task : running_) {
    task();
  }
  const std::size_t count = running_.size();
  running_.clear();
  return count;
}

bool DiskLoop::turn() {
  for (const Instant time = now(); !timers_.empty() && timers_.begin()->first <= time;) {
    post(std::move(timers_.extract(timers_.begin()).mapped()));
  }
  std::size_t work = run_all(ready_);
  work += run_all(idle_);
  // The second round sends off what the callbacks of the first have started.
  std::size_t reaped = 1;
  for (int round = 0; round < 2 && reaped > 0; ++round) {
    disk_->submit();
    reaped = disk_->reap();
    work += reaped;
  }
  may_have_unsubmitted_ = reaped > 0;
  return work > 0;
}

Instant DiskLoop::next_due() const {
  if (!ready_.empty() || !idle_.empty() || may_have_unsubmitted_) {
    return Instant();
  }
  return timers_.empty() ? Instant::max() : timers_.begin()->first;
}

void DiskLoop::sleep(Instant deadline, int other_descriptor) const {
  std::array<pollfd, 2> watched{{{disk_->descriptor(), POLLIN}, {other_descriptor, POLLIN}}};
  const std::int64_t nanoseconds = std::max(deadline - now(), Duration::zero()).count();
  const timespec timeout{nanoseconds / std::nano::den, nanoseconds % std::nano::den};
  ::ppoll(watched.data(), watched.size(), deadline == Instant::max() ? nullptr : &timeout, nullptr);
}

}  // namespace fawn::store
