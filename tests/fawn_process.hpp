#pragma once

#include <fcntl.h>
#include <sys/prctl.h>
#include <sys/wait.h>
#include <unistd.h>

#include <array>
#include <csignal>
#include <string>
#include <utility>
#include <vector>

#include "store/check.hpp"
#include "store/io/descriptor.hpp"

namespace fawn::tests {

/// One run of the `fawn` command, which ends with the test at the latest. The test program defines
/// FAWN_COMMAND as its path.
class FawnProcess {
public:
  explicit FawnProcess(std::vector<std::string> words) {
    words.insert(words.begin(), FAWN_COMMAND);
    std::vector<char*> arguments(words.size() + 1);
    for (std::size_t i = 0; i < words.size(); ++i) {
      arguments[i] = words[i].data();
    }
    std::array<int, 2> ends{};
    FAWN_CHECK(::pipe2(ends.data(), O_CLOEXEC) == 0);
    output_ = store::Descriptor(ends[0]);
    const store::Descriptor writing(ends[1]);
    id_ = ::fork();
    FAWN_CHECK(id_ >= 0);
    if (id_ == 0) {
      ::prctl(PR_SET_PDEATHSIG, SIGKILL);
      ::dup2(writing.get(), STDOUT_FILENO);
      ::execv(arguments[0], arguments.data());
      ::_exit(127);
    }
  }
  FawnProcess(const FawnProcess&) = delete;
  FawnProcess& operator=(const FawnProcess&) = delete;
  ~FawnProcess() { end(SIGKILL); }

  /// The address on its next line that begins with `word`.
  std::string announced(const std::string& word) {
    std::string line;
    while (!line.starts_with(word)) {
      line.clear();
      for (char letter = 0; letter != '\n'; line += letter) {
        FAWN_CHECK(::read(output_.get(), &letter, 1) == 1);
      }
    }
    line.pop_back();
    return line.substr(line.rfind(' ') + 1);
  }

  /// Returns once it has stopped.
  void pause() const {
    ::kill(id_, SIGSTOP);
    ::waitpid(id_, nullptr, WUNTRACED);
  }
  void resume() const { ::kill(id_, SIGCONT); }

  /// Sends `signal`, if it is not 0, and yields the status that the process ends with.
  int end(int signal = 0) {
    int status = -1;
    if (id_ > 0) {
      ::kill(id_, signal);
      ::waitpid(std::exchange(id_, 0), &status, 0);
    }
    return status;
  }

private:
  pid_t id_ = 0;
  store::Descriptor output_;
};

}  // namespace fawn::tests
