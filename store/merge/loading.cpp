#include "store/merge/loading.hpp"

#include "store/merge/allowance.hpp"

namespace fawn::store {
namespace {

/// With more at once, a store of many runs opens little sooner.
constexpr std::size_t runs_at_once = 8;

/// A run with a later cut, or else a later number, has taken the place of those that it overlaps.
Job<std::vector<ListedPartition>> guess_partitions(Core& core, const Inventory& inventory) {
  Partitions guessed;
  for (const std::uint32_t number : inventory.runs) {
    const FileName name{FileKind::run, number};
    FAWN_LET(file, co_await core.directory.open(name));
    const std::uint64_t length = (*file)->opened_bytes();
    FAWN_LET(trailer, co_await read_range(*file, length - std::min(length, RunShape::trailer_bytes),
                                          RunShape::trailer_bytes));
    const std::optional<ListedPartition> listed =
        decode_run_trailer(trailer->bytes, core.layout.salt());
    if (listed && listed->run.number == number) {
      const auto run = std::make_shared<Run>();
      run->shape = listed->run;
      run->facts.arc = listed->arc;
      guessed.overlay(listed->arc, listed->cut, run);
    }
  }
  co_return guessed.listings();
}

Job<> load_all(Core& core, std::map<std::uint32_t, RunPtr>& loaded,
               const std::vector<RunShape>& shapes) {
  std::deque<Job<RunPtr>> loading;
  for (std::size_t started = 0; started < shapes.size() || !loading.empty(); loading.pop_front()) {
    for (; started < shapes.size() && loading.size() < runs_at_once; ++started) {
      loading.push_back(core.runs.load(shapes[started]));
    }
    const Job<RunPtr>& oldest = loading.front();
    const Result<RunPtr> run = co_await oldest;
    if (run) {
      loaded[(*run)->shape.number] = *run;
    } else if (run.error().code != ErrorCode::damaged) {
      co_return run.error();
    }
  }
  co_return {};
}

}  // namespace

Job<std::vector<FileName>> load_runs(Core& core, Inventory& inventory) {
  Manifest& manifest = inventory.manifest;
  if (inventory.is_guessed && !inventory.runs.empty()) {
    FAWN_LET(guessed, co_await guess_partitions(core, inventory));
    manifest.partitions = std::move(*guessed);
    manifest.format = store_format_max;
    core.layout.adopt(manifest);
  }
  std::map<std::uint32_t, RunPtr> loaded;
  std::vector<RunShape> shapes;
  for (const ListedPartition& each : manifest.partitions) {
    const std::uint32_t number = each.run.number;
    core.runs.avoid_number(number);
    if (number != 0 && loaded.emplace(number, nullptr).second && inventory.runs.contains(number)) {
      shapes.push_back(each.run);
    }
  }
  FAWN_TRY(co_await load_all(core, loaded, shapes));

  // Where one run has gaps, others may. Each would otherwise cost an opening of its own.
  const bool reads_all = core.options.salvage && !core.options.read_only &&
                         std::ranges::any_of(inventory.runs_with_gaps, [&](std::uint32_t number) {
                           return loaded.contains(number);
                         });
  std::vector<FileName> lost;
  for (const auto& entry : loaded) {
    const RunPtr& run = entry.second;
    if (run) {
      run->is_salvaged = inventory.runs_with_gaps.contains(entry.first);
    }
    if (run && reads_all && !run->is_salvaged) {
      FAWN_LET(has_gaps, co_await core.runs.has_gaps(run));
      run->is_salvaged = *has_gaps;
    }
    if (!run || run->is_salvaged) {
      lost.push_back({FileKind::run, entry.first});
    }
  }
  std::vector<Partition> partitions;
  partitions.reserve(manifest.partitions.size());
  for (const auto& [arc, cut, shape] : manifest.partitions) {
    partitions.push_back({arc, cut, shape.number == 0 ? nullptr : loaded[shape.number]});
  }
  core.partitions.restore(std::move(partitions));
  for (const FileKind kind : {FileKind::run, FileKind::gaps}) {
    for (const std::uint32_t number :
         kind == FileKind::run ? inventory.runs : inventory.runs_with_gaps) {
      core.runs.avoid_number(number);
      if (!loaded.contains(number) || !loaded[number]) {
        inventory.obsolete.push_back({kind, number});
      }
    }
  }
  co_return lost;
}

Job<> load_filters(Core& core) {
  if (!wants_filters(core)) {
    co_return {};
  }
  std::deque<Job<>> loading;
  for (const Partition& each : core.partitions.all()) {
    if (each.run && !each.run->filter.exists()) {
      loading.push_back(core.runs.load_filter(each.run));
    }
    while (loading.size() > (each.arc.last == position_max ? 0 : runs_at_once)) {
      const Job<>& oldest = loading.front();
      FAWN_TRY(co_await oldest);
      loading.pop_front();
    }
  }
  core.partitions.recount();
  co_return {};
}

}  // namespace fawn::store
