#pragma once

#include <chrono>
#include <functional>
#include <map>
#include <stdexcept>
#include <string>

namespace fawn::tools {

inline constexpr double mebibyte = 1 << 20;

/// What was measured of one store, under the names that --json prints.
using Figures = std::map<std::string, double>;

/// Runs a phase in a process of its own, which is then killed. So no phase inherits another's
/// heap or threads, and a store left open is left as by a crash. Throws what the phase throws.
Figures in_own_process(const std::function<Figures()>& phase);

double seconds_in(std::chrono::nanoseconds time);

class Stopwatch {
public:
  std::chrono::nanoseconds elapsed() const { return std::chrono::steady_clock::now() - started_; }
  double seconds() const { return seconds_in(elapsed()); }

private:
  std::chrono::steady_clock::time_point started_ = std::chrono::steady_clock::now();
};

// Of this process, as the kernel counts them.
/// Leaves out the pages of the program itself, which come in as its code is first run.
double resident_bytes();
double whole_resident_bytes();
double peak_resident_bytes();  ///< Of the whole.
double device_bytes_read();
double device_bytes_written();
double cpu_seconds();

double bytes_on_disk(const std::string& directory);
/// Drops the directory's files from the page cache.
void evict(const std::string& directory);

}  // namespace fawn::tools
