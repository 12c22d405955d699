#include <fcntl.h>
#include <fmt/format.h>

#include <algorithm>
#include <filesystem>
#include <set>

#include "actors/net/tls/context.hpp"
#include "store/io/descriptor.hpp"
#include "store/io/file_error.hpp"
#include "tools/cli/text.hpp"
#include "tools/cli/text_file.hpp"
#include "tools/commands/certs/authority.hpp"
#include "tools/commands/commands.hpp"

namespace fawn::tools {
namespace {

namespace fs = std::filesystem;
using actors::Credential;
using actors::TlsContext;

constexpr const char* authority_key_file = "ca.key";
constexpr std::size_t pem_bytes_max = 1 << 20;
constexpr mode_t public_mode = 0644;
constexpr mode_t private_mode = 0600;

/// It also names a directory.
Result<std::string> parse_certified_name(std::string_view text) {
  const bool bracketed = text.starts_with('[') && text.ends_with(']');
  const std::string name(bracketed ? text.substr(1, text.size() - 2) : text);
  if (!actors::openssl::is_ip_address(name) &&
      (!actors::Address::parse(name + ":1") || name.starts_with('.') || name.starts_with('['))) {
    return invalid(fmt::format(
        "'{}' is neither an IP address nor a name of letters, digits, '.', '-' and '_', without a "
        "port",
        text));
  }
  return name;
}

/// Does not follow a symbolic link, which must not be written through either.
bool is_taken(const fs::path& path) {
  std::error_code missing;
  return fs::exists(fs::symlink_status(path, missing));
}

/// New files and directories, which are taken away again unless they are kept.
class NewFiles {
public:
  ~NewFiles() {
    for (std::error_code ignored; !made_.empty(); made_.pop_back()) {
      fs::remove(made_.back(), ignored);
    }
  }

  Result<> add_directory(const fs::path& path) {
    std::error_code error;
    if (fs::create_directories(path, error)) {
      made_.push_back(path);
    }
    return error ? store::file_error("make the directory", path.string(), error.value())
                 : Result<>();
  }

  Result<> add(const fs::path& path, std::string_view text, mode_t mode) {
    const store::Descriptor file(
        ::open(path.c_str(), O_WRONLY | O_CREAT | O_EXCL | O_CLOEXEC, mode));
    if (!file) {
      return store::file_error("create", path.string(), errno);
    }
    made_.push_back(path);
    errno = ENOSPC;  // The cause of a short write, which sets none.
    const bool written = ::write(file.get(), text.data(), text.size()) == std::ssize(text) &&
                         ::fsync(file.get()) == 0;
    return written ? Result<>() : store::file_error("write", path.string(), errno);
  }

  void keep() { made_.clear(); }

private:
  std::vector<fs::path> made_;
};

class Certs final : public Command {
public:
  void declare(Options& options) override {
    options.argument("DIR", directory_, "Holds the CA, and gets a directory for each certificate");
    options.custom("nodes", "HOST,...", "localhost, with a new CA",
                   "One for each, as others reach it; join a node's names with +",
                   holders_of(Credential::node));
    options.custom("admins", "NAME,...", "admin, with a new CA",
                   "For people who run `fawn cluster`", holders_of(Credential::admin));
    options.custom("clients", "NAME,...", "client, with a new CA",
                   "For programs that read and write keys", holders_of(Credential::client));
    options.duration("valid-for", lifetime_, "How long these last", std::chrono::seconds(1));
  }

  Result<Exit> run() override {
    const bool founding =
        !is_taken(path_of(TlsContext::authority_file)) && !is_taken(path_of(authority_key_file));
    if (founding) {
      add_default(Credential::node, "localhost");
      add_default(Credential::admin, "admin");
      add_default(Credential::client, "client");
    }
    FAWN_RETURN_IF_ERROR(check_vacant());
    FAWN_LET_OR_RETURN(pair, founding ? found_authority() : read_authority());
    FAWN_RETURN_IF_ERROR(issue_all(*pair));
    files_.keep();
    report(founding);
    return Exit::success;
  }

private:
  fs::path path_of(std::string_view name) const { return fs::path(directory_) / name; }

  Options::Reader holders_of(Credential credential) {
    return [this, credential](std::string_view list) -> Result<> {
      for (const std::string_view entry : split(list, ',')) {
        CertificateHolder& holder = holders_.emplace_back(CertificateHolder{credential});
        for (const std::string_view text :
             credential == Credential::node ? split(entry, '+') : std::vector{entry}) {
          FAWN_LET_OR_RETURN(name, parse_certified_name(trim(text)));
          holder.names.push_back(*name);
        }
      }
      return {};
    };
  }

  void add_default(Credential credential, const std::string& name) {
    if (std::ranges::count(holders_, credential, &CertificateHolder::credential) == 0) {
      holders_.push_back({credential, {name}});
    }
  }

  Result<> check_vacant() const {
    if (directory_.empty()) {
      return invalid("DIR is empty; give . for the working directory");
    }
    if (holders_.empty()) {
      return invalid(fmt::format(
          "{} has a CA already; add to it with --nodes, --admins or --clients", directory_));
    }
    std::set<std::string> seen;
    for (const CertificateHolder& holder : holders_) {
      const std::string& name = holder.names.front();
      if (!seen.insert(name).second) {
        return invalid(fmt::format("two certificates would be called {}", name));
      }
      if (is_taken(path_of(name))) {
        return Error{ErrorCode::already_exists,
                     fmt::format("{} exists, and is never overwritten; to renew it, move it away",
                                 path_of(name).string())};
      }
    }
    return {};
  }

  Result<KeyPair> found_authority() {
    FAWN_LET_OR_RETURN(pair, Authority::found());
    FAWN_RETURN_IF_ERROR(files_.add_directory(directory_));
    FAWN_RETURN_IF_ERROR(files_.add(path_of(authority_key_file), pair->key, private_mode));
    FAWN_RETURN_IF_ERROR(
        files_.add(path_of(TlsContext::authority_file), pair->certificate, public_mode));
    return pair;
  }

  Result<KeyPair> read_authority() const {
    FAWN_LET_OR_RETURN(certificate, read_file(path_of(TlsContext::authority_file), pem_bytes_max));
    FAWN_LET_OR_RETURN(key, read_file(path_of(authority_key_file), pem_bytes_max));
    return KeyPair{*certificate, *key};
  }

  Result<> issue_all(const KeyPair& authority_pair) {
    const auto authority = Authority::open(authority_pair);
    if (!authority) {
      return invalid(fmt::format("in {}, {}", directory_, authority.error().message));
    }
    const auto lifetime = std::chrono::ceil<std::chrono::seconds>(lifetime_);
    for (const CertificateHolder& holder : holders_) {
      const fs::path home = path_of(holder.names.front());
      FAWN_LET_OR_RETURN(pair, authority->issue(holder, lifetime));
      FAWN_RETURN_IF_ERROR(files_.add_directory(home));
      FAWN_RETURN_IF_ERROR(
          files_.add(home / TlsContext::authority_file, authority_pair.certificate, public_mode));
      FAWN_RETURN_IF_ERROR(
          files_.add(home / TlsContext::certificate_file, pair->certificate, public_mode));
      FAWN_RETURN_IF_ERROR(files_.add(home / TlsContext::key_file, pair->key, private_mode));
    }
    return {};
  }

  void report(bool founded) const {
    Table rows;
    if (founded) {
      rows.push_back({path_of(authority_key_file), "the CA's key: keep it off the nodes"});
    }
    for (const CertificateHolder& holder : holders_) {
      rows.push_back(
          {path_of(holder.names.front()),
           holder.credential == Credential::node
               ? fmt::format("--tls-dir for the node at {}", fmt::join(holder.names, ", "))
           : holder.credential == Credential::admin ? "--tls-dir for an administrator"
                                                    : "--tls-dir for data clients"});
    }
    fmt::print("{}", format_table(rows));
  }

  std::string directory_;
  std::vector<CertificateHolder> holders_;
  std::chrono::nanoseconds lifetime_ = std::chrono::days(5 * 365);
  NewFiles files_;
};

}  // namespace

void add_certs(Subcommands& all) {
  all.push_back(subcommand<Certs>("certs", "Make a CA, and certificates for nodes and their users",
                                  "fawn certs certs --nodes host1,host2,host3+10.0.0.3\n"
                                  "fawn certs certs --nodes host4 --admins alice --valid-for 90d"));
}

}  // namespace fawn::tools
