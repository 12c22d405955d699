#include "store/engine/gather.hpp"

#include <algorithm>

namespace fawn::store {

std::pair<std::uint32_t, std::uint32_t> Gather::add(const Core& core, Position position,
                                                    std::uint64_t bytes_limit) {
  const auto first = static_cast<std::uint32_t>(probes_.size());
  core.index.find(position, [&](Address address) {
    const Location location = core.segments.locate(address);
    if (!core.horizons.is_dropped(position, location.place())) {
      const std::uint64_t bytes = std::min<std::uint64_t>(location.bytes_max, bytes_limit);
      probes_.push_back({location.segment->shared_from_this(), address, location.offset,
                         static_cast<std::uint32_t>(bytes)});
    }
  });
  if (probes_.size() > first + 1) {
    std::sort(probes_.begin() + first, probes_.end(),
              [](const Probe& left, const Probe& right) { return left.place() < right.place(); });
  }
  return {first, static_cast<std::uint32_t>(probes_.size())};
}

std::uint32_t Gather::add(const RunPtr& run, std::size_t first, std::size_t last) {
  const std::uint32_t offset = run->fences.offset(first);
  probes_.push_back(
      {.offset = offset, .wanted_bytes = run->fences.offset(last + 1) - offset, .run = run});
  return static_cast<std::uint32_t>(probes_.size() - 1);
}

void Gather::on_read(std::uint32_t index, std::uint32_t lead, const Result<std::size_t>& read) {
  Probe& probe = probes_[index];
  probe.failed = !read;
  probe.bytes = probe.bytes.substr(0, read ? *read : 0);
  probe.bytes.remove_prefix(std::min<std::size_t>(lead, probe.bytes.size()));
  count_down();
}

void Gather::count_down() {
  if (--outstanding_ == 0 && !engine_.expired()) {
    finish();
  }
}

std::size_t Gatherer::room_for(const Probe& probe) const {
  return align_up(std::uint64_t{probe.offset} + probe.wanted_bytes, core_.layout.alignment()) -
         align_down(probe.offset, core_.layout.alignment());
}

void Gatherer::start(const std::shared_ptr<Gather>& gather) {
  std::vector<Probe>& probes = gather->probes_;
  std::size_t total = 0;
  for (const Probe& probe : probes) {
    total += probe.bytes.empty() ? room_for(probe) : 0;
  }
  gather->memory_ = total > 0 ? core_.buffers.take(total, core_.layout.alignment()) : nullptr;
  gather->engine_ = alive_;
  char* next = gather->memory_.get();
  std::vector<std::uint32_t> unopened;
  for (std::uint32_t index = 0; index < probes.size(); ++index) {
    Probe& probe = probes[index];
    if (!probe.bytes.empty()) {
      continue;
    }
    char* const room = std::exchange(next, next + room_for(probe));
    if (!probe.run && probe.place() >= log_.written()) {
      probe.bytes = {room, log_.unwritten(probe.place()).copy(room, probe.wanted_bytes)};
      continue;
    }
    probe.bytes = {room, next};
    ++gather->outstanding_;
    if (probe.file()) {
      read(gather, index, *probe.file());
    } else {
      unopened.push_back(index);
    }
  }
  if (gather->outstanding_ == 0) {
    ++gather->outstanding_;
    core_.executor.post([gather] { gather->count_down(); });
  } else if (!unopened.empty()) {
    jobs_.run(open_and_read(gather, std::move(unopened)), {});
  }
}

void Gatherer::read(const std::shared_ptr<Gather>& gather, std::uint32_t index, File& file) {
  const Probe& probe = gather->probes_[index];
  const std::uint64_t first = align_down(probe.offset, core_.layout.alignment());
  const auto lead = static_cast<std::uint32_t>(probe.offset - first);
  ++core_.counters.device_reads;
  // The callback is small enough to need no allocation; the buffer's owner keeps `self` alive.
  file.read(first, {const_cast<char*>(probe.bytes.data()), probe.bytes.size()}, gather,
            [self = gather.get(), index, lead](const Result<std::size_t>& read) {
              self->on_read(index, lead, read);
            });
}

/// One file at a time, so that a wide batch cannot use up the process's descriptors.
Job<> Gatherer::open_and_read(std::shared_ptr<Gather> gather, std::vector<std::uint32_t> indexes) {
  // Moved out of the parameters, which would pin the segments until the job is tidied away.
  const std::shared_ptr<Gather> batch = std::move(gather);
  std::vector<Probe>& probes = batch->probes_;
  std::ranges::sort(indexes, {}, [&](std::uint32_t index) {
    const Probe& probe = probes[index];
    return probe.run ? std::pair(true, place_at(probe.run->shape.number, probe.offset))
                     : std::pair(false, probe.place());
  });
  for (const std::uint32_t index : indexes) {
    const Probe& probe = probes[index];
    const Job<FilePtr> opening = probe.run ? core_.files.open(probe.run)
                                           : core_.files.open(probe.segment, FileKind::segment);
    const Result<FilePtr> file = co_await opening;
    if (file) {
      read(batch, index, **file);
    } else {
      probes[index].failed = true;
      core_.executor.post([batch] { batch->count_down(); });
    }
  }
  co_return {};
}

}  // namespace fawn::store
