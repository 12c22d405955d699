#include "tools/bench/store/meters.hpp"

#include <fcntl.h>
#include <fmt/core.h>
#include <sys/prctl.h>
#include <sys/stat.h>
#include <sys/wait.h>

#include <array>
#include <csignal>
#include <ctime>
#include <filesystem>
#include <fstream>
#include <sstream>

#include "store/io/descriptor.hpp"
#include "store/io/file_error.hpp"

namespace fawn::tools {
namespace {

namespace fs = std::filesystem;
using store::Descriptor;

constexpr std::string_view success = "figures\n";

std::string account_of(const std::function<Figures()>& phase) {
  try {
    std::string account(success);
    for (const auto& [name, value] : phase()) {
      account += fmt::format("{} {}\n", name, value);
    }
    return account;
  } catch (const std::exception& failure) {
    return failure.what();
  }
}

Figures figures_in(const std::string& account) {
  if (!account.starts_with(success)) {
    throw std::runtime_error(account.empty() ? "a phase of the benchmark crashed" : account);
  }
  Figures figures;
  std::istringstream lines(account.substr(success.size()));
  for (std::string name, value; lines >> name >> value;) {
    figures[name] = std::stod(value);
  }
  return figures;
}

/// The number after `label` in a file of /proc.
double proc_field(const char* path, std::string_view label) {
  std::ifstream file(path);
  for (std::string word; file >> word;) {
    if (double value = 0; word == label && file >> value) {
      return value;
    }
  }
  throw std::runtime_error(fmt::format("cannot find {} in {}", label, path));
}

}  // namespace

Figures in_own_process(const std::function<Figures()>& phase) {
  std::array<int, 2> ends{-1, -1};
  const pid_t child = ::pipe2(ends.data(), O_CLOEXEC) == 0 ? ::fork() : -1;
  const Descriptor reading(ends[0]);
  if (const Descriptor writing(ends[1]); child == 0) {
    ::prctl(PR_SET_PDEATHSIG, SIGKILL);
    ::dprintf(writing.get(), "%s", account_of(phase).c_str());
    std::raise(SIGKILL);
  } else if (child < 0) {
    throw std::runtime_error(store::file_error("start", "a process", errno).message);
  }
  std::string account;
  std::array<char, 4096> piece{};
  for (ssize_t count = 0; (count = ::read(reading.get(), piece.data(), piece.size())) > 0;) {
    account.append(piece.data(), count);
  }
  ::waitpid(child, nullptr, 0);
  return figures_in(account);
}

double seconds_in(std::chrono::nanoseconds time) {
  return std::chrono::duration<double>(time).count();
}

double resident_bytes() {
  return proc_field("/proc/self/status", "RssAnon:") * 1024;
}

double whole_resident_bytes() {
  return proc_field("/proc/self/status", "VmRSS:") * 1024;
}

double peak_resident_bytes() {
  return proc_field("/proc/self/status", "VmHWM:") * 1024;
}

double device_bytes_written() {
  return proc_field("/proc/self/io", "write_bytes:");
}

double device_bytes_read() {
  return proc_field("/proc/self/io", "read_bytes:");
}

double cpu_seconds() {
  timespec time{};
  ::clock_gettime(CLOCK_PROCESS_CPUTIME_ID, &time);
  return static_cast<double>(time.tv_sec) + static_cast<double>(time.tv_nsec) / 1e9;
}

double bytes_on_disk(const std::string& directory) {
  double bytes = 0;
  for (const fs::directory_entry& entry : fs::directory_iterator(directory)) {
    if (struct stat status{}; ::stat(entry.path().c_str(), &status) == 0) {
      bytes += static_cast<double>(status.st_blocks) * 512;
    }
  }
  return bytes;
}

void evict(const std::string& directory) {
  for (const fs::directory_entry& entry : fs::directory_iterator(directory)) {
    const Descriptor file(::open(entry.path().c_str(), O_RDONLY | O_CLOEXEC));
    ::fdatasync(file.get());
    ::posix_fadvise(file.get(), 0, 0, POSIX_FADV_DONTNEED);
  }
}

}  // namespace fawn::tools
