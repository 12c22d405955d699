#include "tools/commands/transfer/saver.hpp"

#include <fmt/core.h>

#include <future>

#include "tools/cli/progress.hpp"
#include "tools/commands/transfer/patience.hpp"

namespace fawn::tools::transfer {
namespace {

using actors::ScanPage;
using actors::ScanRequest;

/// A node makes a page in one turn of its loop, so a larger one would hold its clients up.
constexpr std::uint32_t page_items = 4096;

Result<ScanPage> scan_patiently(Session& session, Patience& patience, store::Position cursor) {
  while (true) {
    auto page = session.scan({cursor, page_items, ScanRequest::bytes_limit, true});
    if (page) {
      patience.on_progress();
    }
    if (page || !patience.allows_retry(page.error())) {
      return page;
    }
  }
}

}  // namespace

void Saver::declare(Options& options) {
  options.flag("skip-damaged", skip_damaged_,
               "Go on past a record that no replica can read, and exit 1");
  session_.declare(options);
}

Result<Exit> Saver::save(ItemFormat& format, Output& output) {
  FAWN_RETURN_IF_ERROR(session_.open());
  FAWN_RETURN_IF_ERROR(copy(format, output));
  FAWN_RETURN_IF_ERROR(output.commit());
  fmt::print(stderr, "Wrote {} to {} ({}).\n", counted(items_, "item"), output.name(),
             format_size(output.size()));
  if (damaged_ > 0) {
    fmt::print(stderr, "Skipped {} that no replica can read.\n", counted(damaged_, "record"));
  }
  return damaged_ > 0 ? Exit::negative : Exit::success;
}

Result<> Saver::copy(ItemFormat& format, Output& output) {
  Patience patience(session_.timeout());
  Progress progress("reading the cluster");
  std::string bytes;
  format.begin(bytes);
  const auto write = [&](const std::vector<Item>& items) {
    format.add(items, bytes);
    Result<> written = output.write(bytes);
    bytes.clear();
    return written;
  };
  std::future<Result<>> writing;
  const auto await_writing = [&writing] { return writing.valid() ? writing.get() : Result<>(); };
  store::Position cursor = 0;
  do {
    auto page = scan_patiently(session_, patience, cursor);
    if (!page && page.error().code == ErrorCode::damaged) {
      if (!skip_damaged_) {
        return Error{ErrorCode::damaged, page.error().message + "; --skip-damaged leaves it out"};
      }
      ++damaged_;
      page = ScanPage{cursor + 1};
    }
    FAWN_RETURN_IF_ERROR(page ? await_writing() : page.error());
    cursor = page->cursor;
    items_ += page->items.size();
    writing = std::async(std::launch::async, write, std::move(page->items));
    progress.update(cursor - 1, store::position_max, counted(items_, "item"));
  } while (cursor != 0);
  FAWN_RETURN_IF_ERROR(await_writing());
  format.end(bytes);
  return output.write(bytes);
}

}  // namespace fawn::tools::transfer
