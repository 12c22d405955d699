#include "store/engine/reads.hpp"

#include "store/engine/precedence.hpp"

namespace fawn::store {
namespace {

using Status = Found::Status;

struct Question {
  Position position = 0;
  std::string_view key;            ///< Of a get.
  std::optional<Version> version;  ///< Of a fetch.
  std::uint32_t value_bytes_limit = value_bytes_max;
  std::pair<std::uint32_t, std::uint32_t> probes;
  bool is_refused = false;
  /// The run that may have the answer, if the log has not. Its block is read at once only if the
  /// log has nothing at the position.
  RunPtr run;
  std::uint32_t block = 0;
  std::optional<std::uint32_t> block_probe;
  std::optional<BlockCursor> records;  ///< Of the block, once it has been read.
};

class ReadBatch final : public Gather, public std::enable_shared_from_this<ReadBatch> {
public:
  ReadBatch(Core& core, Gatherer& gatherer, std::size_t size, Engine::Answers done)
      : core_(core), gatherer_(gatherer), floor_(core.horizons.floor()), done_(std::move(done)) {
    questions_.reserve(size);
    reserve(size);
  }

  /// Yields the bytes that it will take to read.
  std::size_t ask(Question question, std::uint64_t bytes_limit) {
    const std::size_t before = probes().size();
    if (!question.is_refused) {
      question.probes = add(core_, question.position, bytes_limit);
      choose_block(question);
    }
    questions_.push_back(std::move(question));
    std::size_t bytes = 0;
    for (std::size_t index = before; index < probes().size(); ++index) {
      bytes += probes()[index].wanted_bytes;
    }
    return bytes;
  }

  void finish() override {
    answers_.reserve(questions_.size());
    for (Question& question : questions_) {
      if (question.block_probe) {
        question.records = core_.runs.open_block(*question.run, question.block,
                                                 probes()[*question.block_probe].bytes);
      }
      const std::optional<Found> found =
          question.is_refused ? Found{Status::too_large} : answer(question);
      if (!found) {
        unanswered_.push_back(answers_.size());
      }
      answers_.push_back(found.value_or(Found()));
    }
    if (unanswered_.empty()) {
      return done_(answers_);
    }
    gatherer_.follow_up(read_blocks(), [self = shared_from_this()](const Result<>&) {
      self->done_(self->answers_);
    });
  }

  std::string keys;

private:
  void choose_block(Question& question) {
    if (core_.partitions.totals().runs == 0) {
      return;
    }
    const RunPtr& run = core_.horizons.run_of(core_.partitions.at(question.position));
    if (!run || !run->filter.may_hold(question.position)) {
      return;
    }
    question.run = run;
    question.block = static_cast<std::uint32_t>(run->fences.block_of(question.position));
    if (question.probes.first == question.probes.second) {
      // Sorted positions often share a block.
      if (last_block_ >= probes().size() || probes()[last_block_].run != run ||
          probes()[last_block_].offset != run->fences.offset(question.block)) {
        last_block_ = add(run, question.block, question.block);
      }
      question.block_probe = last_block_;
    }
  }

  /// For the few that the log had something else for, or whose block was not sound.
  Job<> read_blocks() {
    for (const std::size_t index : unanswered_) {
      Question& question = questions_[index];
      const auto block = co_await core_.runs.read_block(question.run, question.block);
      if (!block) {
        answers_[index] = {block.error().code == ErrorCode::damaged ? Status::damaged
                                                                    : Status::io_error};
        continue;
      }
      if (*block) {
        question.records = core_.runs.open_block(*question.run, question.block,
                                                 blocks_.emplace_back(**block).bytes);
      } else {
        question.run = nullptr;
      }
      answers_[index] = answer(question).value();
    }
    co_return {};
  }

  /// Newest first, so that a record that cannot be read hides every older one. Nothing if it takes
  /// a block that has not been read.
  std::optional<Found> answer(const Question& question) {
    const Probe* unreadable = decode_candidates(question);
    decide_fates(candidates_);
    const Candidate* lost = nullptr;
    bool needs_block = question.run && !question.records;
    for (auto each = candidates_.rbegin(); each != candidates_.rend(); ++each) {
      const Head& head = each->record.head;
      const bool is_current =
          each->fate == Candidate::Fate::current && head.attributes.version >= floor_;
      if (question.version) {
        if (is_current && head.attributes.version == *question.version) {
          return describe(*each, question);
        }
      } else if (head.kind == RecordKind::lost) {
        lost = is_current ? &*each : lost;
      } else if (is_about(*each, question.key)) {
        if (is_current) {
          return describe(*each, question);
        }
        needs_block = false;
        // A tombstone that compaction has moved says nothing of what lies past its horizon.
        if (unreadable != nullptr &&
            (is_item(head.kind) || head.horizon(each->place) > unreadable->place())) {
          unreadable = nullptr;
        }
      }
    }
    if (unreadable != nullptr) {
      return Found{unreadable->failed ? Status::io_error : Status::damaged};
    }
    if (needs_block) {
      return std::nullopt;
    }
    return lost != nullptr ? describe(*lost, question) : Found{};
  }

  /// Keeps those that are newer than the newest unreadable one, which it yields.
  const Probe* decode_candidates(const Question& question) {
    candidates_.clear();
    if (std::optional<BlockCursor> cursor = question.records) {
      for (Packed stored; cursor->next(stored) && stored.position <= question.position;) {
        if (stored.position == question.position) {
          candidates_.push_back(
              {place_of_runs, stored.record(), 0, stored.kind == RecordKind::put});
        }
      }
    }
    const Probe* unreadable = nullptr;
    for (std::uint32_t index = question.probes.first; index < question.probes.second; ++index) {
      const Probe& probe = probes()[index];
      const std::optional<Head> head =
          probe.failed ? std::nullopt
                       : decode_head(probe.bytes, core_.layout.seed_at(probe.place()));
      if (!head) {
        unreadable = &probe;
        candidates_.clear();
      } else if (head->position == question.position) {
        const Record record = Record::after(*head, probe.bytes);
        candidates_.push_back({probe.place(), record, index, record.has_key()});
      }
    }
    return unreadable;
  }

  static bool is_about(const Candidate& candidate, std::string_view key) {
    const Head& head = candidate.record.head;
    if (head.kind == RecordKind::forget) {
      return false;
    }
    if (candidate.has_key) {
      return candidate.record.key == key;
    }
    return head.key_sum == unknown_key_sum || head.key_sum == key_sum_of(key);
  }

  static Found describe(const Candidate& candidate, const Question& question) {
    const Record& record = candidate.record;
    Found found{Status::damaged, candidate.has_key ? record.key : "", {}, record.head.attributes};
    if (record.head.kind != RecordKind::put || !candidate.has_key) {
      return found;
    }
    if (record.head.value_bytes > question.value_bytes_limit) {
      found.status = Status::too_large;
    } else if (candidate.place == place_of_runs || record.has_value()) {
      found.status = Status::hit;
      found.value = record.value;
    }
    return found;
  }

  Core& core_;
  Gatherer& gatherer_;
  Version floor_;
  Engine::Answers done_;
  std::vector<Question> questions_;
  std::uint32_t last_block_ = 0;
  std::vector<Found> answers_;
  std::vector<std::size_t> unanswered_;
  std::vector<Chunk> blocks_;
  std::vector<Candidate> candidates_;
};

}  // namespace

void start_get(Core& core, Gatherer& gatherer, std::span<const Lookup> lookups,
               Engine::Answers done) {
  const auto batch = std::make_shared<ReadBatch>(core, gatherer, lookups.size(), std::move(done));
  std::size_t key_bytes = 0;
  for (const Lookup& lookup : lookups) {
    key_bytes += lookup.key.size();
  }
  batch->keys.resize(key_bytes);
  char* next_key = batch->keys.data();
  for (std::size_t i = 0; i < lookups.size(); ++i) {
    const auto position_at = [&](std::size_t at) { return lookups[at].position; };
    core.index.prefetch(i, lookups.size(), position_at);
    core.partitions.prefetch(i, lookups.size(), position_at);
    const Lookup& lookup = lookups[i];
    const std::string_view key(next_key, lookup.key.copy(next_key, lookup.key.size()));
    next_key += key.size();
    batch->ask(
        {.position = lookup.position, .key = key, .value_bytes_limit = lookup.value_bytes_limit},
        head_bytes_max + key.size() + lookup.value_bytes_limit);
  }
  gatherer.start(batch);
}

void start_fetch(Core& core, Gatherer& gatherer, std::span<const Entry> entries,
                 std::size_t bytes_limit, Engine::Answers done) {
  const auto batch = std::make_shared<ReadBatch>(core, gatherer, entries.size(), std::move(done));
  std::size_t spent = 0;
  for (std::size_t i = 0; i < entries.size(); ++i) {
    const bool is_refused = i > 0 && spent >= bytes_limit;
    if (!is_refused) {
      core.index.prefetch(i, entries.size(), [&](std::size_t at) { return entries[at].position; });
    }
    spent += batch->ask(
        {.position = entries[i].position, .version = entries[i].version, .is_refused = is_refused},
        record_bytes_max);
  }
  gatherer.start(batch);
}

}  // namespace fawn::store
