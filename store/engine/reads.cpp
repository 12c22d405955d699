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
};

class ReadBatch final : public Gather {
public:
  ReadBatch(const Core& core, std::size_t size, Engine::Answers done)
      : salt_(core.salt), floor_(core.floor), done_(std::move(done)) {
    questions.reserve(size);
    reserve(size);
  }

  void finish() override {
    std::vector<Found> answers;
    answers.reserve(questions.size());
    for (const Question& question : questions) {
      answers.push_back(question.is_refused ? Found{Status::too_large} : answer(question));
    }
    done_(answers);
  }

  std::vector<Question> questions;
  std::string keys;

private:
  /// Newest first, so that a record that cannot be read hides every older one.
  Found answer(const Question& question) {
    const Probe* unreadable = decode_candidates(question);
    decide_fates(candidates_);
    const Candidate* lost = nullptr;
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
        // A tombstone that compaction has moved says nothing of what lies past its horizon.
        if (unreadable != nullptr &&
            (is_item(head.kind) || head.horizon(each->place) > unreadable->place())) {
          unreadable = nullptr;
        }
      }
    }
    if (unreadable != nullptr) {
      return {unreadable->failed ? Status::io_error : Status::damaged};
    }
    return lost != nullptr ? describe(*lost, question) : Found{};
  }

  /// Keeps those that are newer than the newest unreadable one, which it yields.
  const Probe* decode_candidates(const Question& question) {
    candidates_.clear();
    const Probe* unreadable = nullptr;
    for (std::uint32_t index = question.probes.first; index < question.probes.second; ++index) {
      const Probe& probe = probes()[index];
      const std::optional<Head> head =
          probe.failed ? std::nullopt : decode_head(probe.bytes, record_seed(salt_, probe.place()));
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
    } else if (record.has_value()) {
      found.status = Status::hit;
      found.value = record.value;
    }
    return found;
  }

  std::uint64_t salt_;
  Version floor_;
  Engine::Answers done_;
  std::vector<Candidate> candidates_;
};

}  // namespace

std::shared_ptr<Gather> plan_get(const Core& core, std::span<const Lookup> lookups,
                                 Engine::Answers done) {
  const auto batch = std::make_shared<ReadBatch>(core, lookups.size(), std::move(done));
  std::size_t key_bytes = 0;
  for (const Lookup& lookup : lookups) {
    key_bytes += lookup.key.size();
  }
  batch->keys.resize(key_bytes);
  char* next_key = batch->keys.data();
  for (std::size_t i = 0; i < lookups.size(); ++i) {
    core.index.prefetch(i, lookups.size(), [&](std::size_t at) { return lookups[at].position; });
    const Lookup& lookup = lookups[i];
    const std::string_view key(next_key, lookup.key.copy(next_key, lookup.key.size()));
    next_key += key.size();
    const std::uint64_t bytes_limit = head_bytes_max + key.size() + lookup.value_bytes_limit;
    batch->questions.push_back({.position = lookup.position,
                                .key = key,
                                .value_bytes_limit = lookup.value_bytes_limit,
                                .probes = batch->add(core, lookup.position, bytes_limit)});
  }
  return batch;
}

std::shared_ptr<Gather> plan_fetch(const Core& core, std::span<const Entry> entries,
                                   std::size_t bytes_limit, Engine::Answers done) {
  const auto batch = std::make_shared<ReadBatch>(core, entries.size(), std::move(done));
  std::size_t spent = 0;
  for (std::size_t i = 0; i < entries.size(); ++i) {
    Question question{.position = entries[i].position,
                      .version = entries[i].version,
                      .is_refused = i > 0 && spent >= bytes_limit};
    if (!question.is_refused) {
      core.index.prefetch(i, entries.size(), [&](std::size_t at) { return entries[at].position; });
      question.probes = batch->add(core, question.position, record_bytes_max);
    }
    for (std::uint32_t index = question.probes.first; index < question.probes.second; ++index) {
      spent += batch->probes()[index].wanted_bytes;
    }
    batch->questions.push_back(question);
  }
  return batch;
}

}  // namespace fawn::store
