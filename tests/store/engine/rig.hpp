#pragma once

#include <gtest/gtest.h>

#include <map>
#include <optional>
#include <stdexcept>
#include <string>

#include "sim/disk.hpp"
#include "sim/manual_executor.hpp"
#include "store/engine.hpp"
#include "store/extract.hpp"
#include "store/must.hpp"

namespace fawn::store {

using Status = Found::Status;
using EnginePtr = std::shared_ptr<Engine>;

/// A Found that owns its bytes.
struct Answer {
  Status status = Status::miss;
  std::string key;
  std::string value;
  Attributes attributes;

  static Answer of(const Found& found) {
    return {found.status, std::string(found.key), std::string(found.value), found.attributes};
  }
};

/// An engine on a simulated disk, with calls that wait for their answers.
class Rig {
public:
  explicit Rig(std::uint64_t seed = 1) : medium(seed) {}

  sim::ManualExecutor executor;
  sim::Medium medium;
  std::unique_ptr<Disk> disk = medium.mount(executor);
  EngineOptions options{.directory = "data/store", .segment_bytes = 4096};
  EnginePtr engine;

  /// `start` is given the callback.
  template <class T = void, class Start>
  Result<T> await(Start start) {
    const auto result = std::make_shared<std::optional<Result<T>>>();
    start([result](Result<T> given) { result->emplace(std::move(given)); });
    if (!executor.run_until([&] { return result->has_value(); }, std::chrono::seconds(60))) {
      throw std::runtime_error("no answer within a minute");
    }
    return std::move(**result);
  }

  template <class T, class... Parameters, class... Arguments>
  Result<T> call(void (Engine::*method)(Parameters...), Arguments... arguments) {
    return await<T>([&](Callback<T> done) { (*engine.*method)(arguments..., std::move(done)); });
  }
  Result<> call(void (Engine::*method)(Callback<>)) { return call<void>(method); }

  Result<EnginePtr> open_other(const EngineOptions& with) {
    return await<EnginePtr>([&](auto done) { Engine::open(executor, *disk, with, done); });
  }
  Result<> try_open() {
    Result<EnginePtr> opened = open_other(options);
    if (!opened) {
      return opened.error();
    }
    engine = std::move(*opened);
    return {};
  }
  void open() { must(try_open()); }

  /// The process dies; the page cache stays.
  void kill() {
    engine = nullptr;
    disk = nullptr;
    disk = medium.mount(executor);
  }
  void cut_power() {
    medium.cut_power();
    kill();
  }
  void close() {
    must(call(&Engine::close));
    kill();
  }
  void restart() {
    cut_power();
    open();
  }
  void restart_without_checkpoint() {
    cut_power();
    for (const std::string& path : files("checkpoint")) {
      medium.remove_file(path);
    }
    open();
  }
  void rest() { executor.advance(std::chrono::seconds(3)); }

  Result<> write(const Write& one) { return call<void>(&Engine::write, std::span(&one, 1)); }
  Result<> try_put(std::string_view key, std::string_view value, Attributes attributes = {}) {
    return write({Write::Kind::put, position_of(key), key, value, attributes});
  }
  void put(std::string_view key, std::string_view value, Attributes attributes = {}) {
    must(try_put(key, value, attributes));
  }
  void erase(std::string_view key) { must(write({Write::Kind::erase, position_of(key), key})); }

  Answer get(const Lookup& lookup) {
    return must(await<Answer>([&](auto done) {
      engine->get({&lookup, 1}, [done](auto found) { done(Answer::of(found[0])); });
    }));
  }
  Answer get(std::string_view key) { return get(Lookup{position_of(key), key}); }
  std::vector<Answer> fetch(const std::vector<Entry>& entries, std::size_t limit = SIZE_MAX) {
    return must(await<std::vector<Answer>>([&](auto done) {
      engine->fetch(entries, limit, [done](std::span<const Found> found) {
        std::vector<Answer> answers;
        std::transform(found.begin(), found.end(), std::back_inserter(answers), Answer::of);
        done(answers);
      });
    }));
  }
  std::vector<Entry> list(Arc arc = {}) {
    return must(call<std::vector<Entry>>(&Engine::list, arc));
  }
  std::uint64_t count(Arc arc = {}, std::int64_t now_ms = 0) {
    return must(call<std::uint64_t>(&Engine::count, arc, now_ms));
  }
  /// The extracts that cover `arc`.
  std::vector<Extract> scan(Arc arc = {}, ExtractLimits limits = {}) {
    std::vector<Extract> extracts;
    do {
      extracts.push_back(must(call<Extract>(&Engine::scan, arc, limits)));
      arc.first = extracts.back().last + 1;
    } while (extracts.back().last != arc.last);
    return extracts;
  }
  Result<> add(Intake& intake, const Extract& extract) {
    return await([&](auto done) { intake.add(extract.last, extract.records, done); });
  }
  std::vector<Entry> scrub() { return must(call<std::vector<Entry>>(&Engine::scrub)); }

  std::vector<std::string> files(std::string_view suffix) const {
    std::vector<std::string> paths = medium.files();
    std::erase_if(paths, [&](const std::string& path) { return !path.ends_with(suffix); });
    return paths;
  }
  std::map<std::string, std::string> image() const {
    std::map<std::string, std::string> contents;
    for (const std::string& path : medium.files()) {
      contents[path] = medium.read_file(path);
    }
    return contents;
  }
  /// The last place in the log that holds `text`.
  std::pair<std::string, std::size_t> find(std::string_view text) const {
    const std::vector<std::string> logs = files(".log");
    for (auto path = logs.rbegin(); path != logs.rend(); ++path) {
      if (const std::size_t at = medium.read_file(*path).rfind(text); at != std::string::npos) {
        return {*path, at};
      }
    }
    throw std::runtime_error("not in the log: " + std::string(text));
  }
};

inline std::string key_of(std::uint64_t number) {
  return "key-" + std::to_string(number);
}

}  // namespace fawn::store
