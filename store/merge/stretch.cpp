#include "store/merge/stretch.hpp"

#include "store/engine/log_reader.hpp"
#include "store/engine/summaries.hpp"

namespace fawn::store {

Stretch::Stretch(Core& core, Gatherer& gatherer, Arc arc, std::span<const Position> positions,
                 Limits limits, Scope scope)
    : core_(core), arc_(arc), scope_(scope), cutoff_ms_(core.horizons.expiry_cutoff_ms()) {
  const Partition& partition = core.partitions.at(arc.first);
  arc_.last = std::min(arc_.last, partition.arc.last);
  run_ = core.horizons.run_of(partition);
  if (run_ && scope == Scope::arc) {
    limit_to_blocks(limits.bytes);
  }
  std::size_t bytes = 0;
  for (std::size_t i = 0; i < positions.size() && positions[i] <= arc_.last; ++i) {
    const Position position = positions[i];
    if (i > 0 && (bytes >= limits.bytes || reads_->probes().size() >= limits.log_reads ||
                  i >= 8 * limits.log_reads)) {
      arc_.last = position - 1;
      break;
    }
    core.index.prefetch(i, positions.size(), [&](std::size_t at) { return positions[at]; });
    const auto probes = reads_->add(core, position, record_bytes_max);
    written_.push_back({position, probes});
    if (run_ && scope == Scope::positions && run_->filter.may_hold(position)) {
      const std::size_t block = run_->fences.block_of(position);
      if (blocks_.empty() || blocks_.back().last != block) {
        blocks_.push_back({block, block, reads_->add(run_, block, block)});
      }
    }
    for (std::size_t index = probes.first; index < reads_->probes().size(); ++index) {
      bytes += reads_->probes()[index].wanted_bytes;
    }
  }
  if (run_ && scope == Scope::arc) {
    const std::size_t first = run_->fences.block_of(arc_.first);
    const std::size_t last = run_->fences.block_of(arc_.last);
    blocks_.push_back({first, last, reads_->add(run_, first, last)});
  }
  reads_->wake = is_read_.callback();
  gatherer.start(reads_);
}

void Stretch::limit_to_blocks(std::size_t bytes) {
  const Fences& fences = run_->fences;
  const std::size_t first = fences.block_of(arc_.first);
  const std::size_t last = fences.block_of(arc_.last);
  std::size_t end = first + 1;
  while (end <= last && fences.offset(end + 1) - fences.offset(first) <= bytes) {
    ++end;
  }
  if (end <= last) {
    arc_.last = fences.first_position(end) - 1;
  }
}

Job<> Stretch::resolve() {
  co_await is_read_;
  for (const Blocks& blocks : blocks_) {
    FAWN_TRY(co_await decode_blocks(blocks));
  }
  records.reserve(written_.size() + (scope_ == Scope::arc ? stored_.size() : 0));
  std::size_t next = 0;
  const auto pass_stored = [&](auto is_passed) {
    for (; next < stored_.size() && is_passed(stored_[next].record.position); ++next) {
      if (scope_ == Scope::arc) {
        emit(stored_[next].record, true);
      }
    }
  };
  for (const Written& written : written_) {
    const Position position = written.position;
    pass_stored([position](Position other) { return other < position; });
    candidates_.clear();
    for (; next < stored_.size() && stored_[next].record.position == position; ++next) {
      const Packed& record = stored_[next].record;
      candidates_.push_back({place_of_runs, record.record(), static_cast<std::uint32_t>(next),
                             record.kind == RecordKind::put});
    }
    for (std::uint32_t index = written.probes.first; index < written.probes.second; ++index) {
      const Probe& probe = reads_->probes()[index];
      if (probe.failed || !add_candidate(position, index, probe.bytes)) {
        FAWN_TRY(co_await add_unreadable(position, index));
      }
    }
    emit_candidates();
  }
  pass_stored([](Position) { return true; });
  co_return {};
}

Job<> Stretch::decode_blocks(Blocks blocks) {
  const Probe& probe = reads_->probes()[blocks.probe];
  run_bytes += probe.wanted_bytes;
  for (std::size_t block = blocks.first; block <= blocks.last; ++block) {
    const std::size_t at =
        std::min<std::size_t>(run_->fences.offset(block) - probe.offset, probe.bytes.size());
    std::optional<BlockCursor> cursor = core_.runs.open_block(*run_, block, probe.bytes.substr(at));
    if (!cursor) {
      FAWN_LET(mended, co_await core_.runs.mend_block(run_, block));
      if (!*mended) {
        continue;
      }
      cursor = core_.runs.open_block(*run_, block, second_reads_.emplace_back(**mended).bytes);
    }
    for (Packed record; cursor->next(record) && record.position <= arc_.last;) {
      if (record.position >= (stored_.empty() ? arc_.first : stored_.back().record.position)) {
        stored_.push_back(
            {record,
             {cursor->next_ordinal() - 1, static_cast<std::uint32_t>(cursor->record_bytes())}});
      }
    }
  }
  co_return {};
}

bool Stretch::add_candidate(Position position, std::uint32_t probe, std::string_view bytes) {
  const Place place = reads_->probes()[probe].place();
  const std::optional<Head> head = decode_head(bytes, core_.layout.seed_at(place));
  if (head && head->position == position) {
    const Record record = Record::after(*head, bytes);
    candidates_.push_back({place, record, probe, record.has_key()});
  }
  return head.has_value();
}

/// Tries again after an I/O error. Failing that, the summary says what the record was.
Job<> Stretch::add_unreadable(Position position, std::uint32_t probe) {
  const Probe& from = reads_->probes()[probe];
  if (from.failed) {
    const FileName name{FileKind::segment, from.segment->number};
    FAWN_LET(file, co_await core_.files.open(from.segment, FileKind::segment));
    FAWN_LET(chunk,
             co_await read_around_bad_sectors(core_, *file, name, from.offset, from.wanted_bytes));
    if (add_candidate(position, probe, second_reads_.emplace_back(*chunk).bytes)) {
      co_return {};
    }
  }
  FAWN_LET(stand_in, co_await stand_in_for(core_, from.segment, from.offset, position));
  if (*stand_in) {
    candidates_.push_back({from.place(), **stand_in, probe});
  }
  co_return {};
}

void Stretch::emit(const Packed& record, bool is_in_run) {
  if (!core_.horizons.has_lapsed(record.attributes.version, record.attributes.expires_ms,
                                 cutoff_ms_)) {
    records.push_back({record, is_in_run});
  }
}

void Stretch::emit_candidates() {
  decide_fates(candidates_);
  for (const Candidate& each : candidates_) {
    const bool is_current = each.fate == Candidate::Fate::current;
    if (each.place == place_of_runs) {
      if (is_current) {
        emit(stored_[each.probe].record, true);
      } else {
        hidden.push_back(stored_[each.probe].whereabouts);
      }
      continue;
    }
    const Head& head = each.record.head;
    ++log_records;
    log_bytes += head.record_bytes();
    if (is_current) {
      const bool is_sound = (head.key_bytes == 0 || each.has_key) && each.record.has_value();
      if (head.kind == RecordKind::put && !is_sound) {
        core_.condition.note(Finding::Kind::damaged_record,
                             {FileKind::segment, segment_of(each.place)}, offset_of(each.place),
                             head.record_bytes());
      }
      emit(Packed::of(each.record, is_sound), false);
    }
  }
}

}  // namespace fawn::store
