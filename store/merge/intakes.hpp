#pragma once

#include "store/engine/catalogue.hpp"

namespace fawn::store {

/// Engine::take_in for a store that merges. Extracts go straight into runs, and not through the
/// log.
class Intakes {
public:
  Intakes(Core& core, const Appender& log, Catalogue& catalogue)
      : core_(core), log_(log), catalogue_(catalogue), jobs_(core.executor) {}

  /// Just after the arc has been dropped, or has failed to be.
  std::unique_ptr<Intake> start(Arc arc, Result<> dropped);
  bool is_busy() const { return jobs_running_ > 0; }

private:
  struct Stream;
  class Handle;

  Job<> add(std::shared_ptr<Stream> stream, Position last, std::string records);
  Job<> write(Stream& stream, Position last, std::string_view records);
  Job<> end_run(Stream& stream, Position last);
  Job<> abandon(std::shared_ptr<Stream> stream);

  Core& core_;
  const Appender& log_;
  Catalogue& catalogue_;
  std::size_t jobs_running_ = 0;
  Jobs jobs_;
};

}  // namespace fawn::store
