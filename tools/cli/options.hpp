#pragma once

#include <chrono>
#include <concepts>
#include <cstdint>
#include <functional>
#include <limits>
#include <optional>
#include <span>
#include <string>
#include <string_view>
#include <type_traits>
#include <vector>

#include "store/fallible.hpp"
#include "tools/cli/units.hpp"

namespace fawn::tools {

/// The flags and arguments of one subcommand. Each is bound to a variable, whose value at that
/// moment is the default that the help shows. Names are given without their dashes.
class Options {
public:
  /// Stores one value, or says what was expected. The caller of `Reader` names the flag.
  using Reader = std::function<Result<>(std::string_view)>;
  enum class Count { one, optional };

  struct Flag {
    std::string name;
    std::string placeholder;  ///< Empty if it takes no value.
    std::string shown_default;
    std::string help;
    Reader read;
    bool given = false;

    /// The help, with the default.
    std::string described() const;
  };
  struct Argument {
    std::string placeholder;
    std::string help;
    Reader read;
    Count count;
  };

  void flag(std::string name, bool& target, std::string help);
  void text(std::string name, std::string placeholder, std::string& target, std::string help);
  void choice(std::string name, std::string& target, std::vector<std::string> allowed,
              std::string help);
  void real(std::string name, double& target, double least, double most, std::string help);
  /// Bytes, as in `4096`, `64K` or `1.5GiB`.
  void size(std::string name, std::uint64_t& target, std::string help, std::uint64_t least = 0,
            std::uint64_t most = std::numeric_limits<std::uint64_t>::max());
  /// As in `250ms` or `1.5s`.
  void duration(std::string name, std::chrono::nanoseconds& target, std::string help,
                std::chrono::nanoseconds least = {});

  template <std::integral Number>
  // NOLINTNEXTLINE(performance-unnecessary-value-param): both are moved from.
  void number(std::string name, Number& target, std::string help,
              std::type_identity_t<Number> least = 0,
              std::type_identity_t<Number> most = std::numeric_limits<Number>::max()) {
    custom(std::move(name), "N", std::to_string(target), std::move(help),
           into(target, count_in(least, most)));
  }

  /// Any other kind of value. An empty `shown_default` is left out of the help.
  void custom(std::string name, std::string placeholder, std::string shown_default,
              std::string help, Reader read);

  /// Positional arguments are taken in the order in which they are declared.
  void argument(std::string placeholder, std::string& target, std::string help,
                Count count = Count::one);
  void argument(std::string placeholder, std::string help, Reader read, Count count = Count::one);

  /// Adds `--config FILE`, whose `name = value` lines set the flags that the command line omits.
  void config_file();

  /// A Reader that stores what `parse` makes of the text.
  template <class Target, class Parse>
  static Reader into(Target& target, Parse parse) {
    return [&target, parse](std::string_view text) -> Result<> {
      FAWN_LET_OR_RETURN(value, parse(text));
      target = *std::move(value);
      return {};
    };
  }

  Result<> parse(std::span<const std::string> words);
  std::string synopsis() const;
  std::string reference() const;
  const std::vector<Flag>& flags() const { return flags_; }
  const std::vector<Argument>& arguments() const { return arguments_; }

private:
  Flag* find(std::string_view name);
  std::string hint(std::string_view name, std::string_view dashes) const;
  Result<> set_flag(const std::string& name, std::string_view value);
  Result<> set_arguments(const std::vector<std::string>& values);
  Result<> read_setting(std::string_view line, std::vector<std::string>& seen);

  std::vector<Flag> flags_;
  std::vector<Argument> arguments_;
  std::string config_path_;
};

}  // namespace fawn::tools
