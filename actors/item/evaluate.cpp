#include "actors/item/evaluate.hpp"

#include <algorithm>
#include <cmath>
#include <limits>

#include "actors/item/number.hpp"
#include "actors/item/options.hpp"

namespace fawn::actors {
namespace {

bool expired(const store::Attributes& attributes, std::int64_t now_ms) {
  return attributes.expires_ms != 0 && attributes.expires_ms <= now_ms;
}

std::uint64_t token_of(const store::Attributes& attributes) {
  return attributes.tag != 0 ? attributes.tag : attributes.version;
}

/// Decides one operation on a key that holds `item`, which has not expired, or nothing.
class Evaluator {
  using Change = Evaluation::Change;
  using Kind = Operation::Kind;
  using Status = Outcome::Status;

public:
  Evaluator(Operation& operation, const Item* item, const EvaluationContext& context,
            Evaluation& result)
      : operation_(operation), item_(item), context_(context), result_(result) {}

  Status decide() {
    if (!has(option::return_old) || !item_) {
      return apply();
    }
    if (item_->value.size() > operation_.value_bytes_limit) {
      return Status::deferred;
    }
    result_.outcome.value = item_->value;
    result_.outcome.marks = mark::found;
    return apply();
  }

private:
  Status apply() {
    switch (operation_.kind) {
      case Kind::get:
      case Kind::fetch:
        return fetch();
      case Kind::set:
      case Kind::replace:
        return overwrite();
      case Kind::add:
        return item_ ? Status::not_stored : store_anew();
      case Kind::append:
      case Kind::prepend:
        return concatenate();
      case Kind::increment:
      case Kind::decrement:
        return count();
      case Kind::touch:
        return touch();
      case Kind::erase:
        return erase();
      case Kind::add_integer:
        return item_ || has(option::or_create) ? add_integer() : Status::not_found;
      case Kind::add_real:
        return item_ || has(option::or_create) ? add_real() : Status::not_found;
      case Kind::patch:
        return patch();
    }
    result_.outcome.value = "the operation is unknown to this release of Fawn";
    return Status::failed;
  }

  bool has(std::uint32_t bit) const { return (operation_.options & bit) != 0; }

  bool token_differs() const {
    return has(option::compare) && operation_.cas != token_of(item_->attributes);
  }

  std::int64_t next_expiry() const {
    return has(option::set_expiry) ? operation_.expires_ms : item_->attributes.expires_ms;
  }

  /// The item gets a new token, unless `attributes.tag` carries the old one.
  Status put(std::string value, store::Attributes attributes) {
    if (value.size() > context_.value_bytes_max) {
      return Status::too_large;
    }
    attributes.version = context_.version;
    result_.change = Change::put;
    result_.value = std::move(value);
    result_.attributes = attributes;
    result_.outcome.cas = token_of(attributes);
    return Status::ok;
  }

  /// Keeps the value and the token. The value may predate a lower limit, so none applies.
  void amend(std::int64_t expires_ms, std::uint8_t marks) {
    const store::Attributes& old = item_->attributes;
    if (expires_ms != old.expires_ms || marks != old.marks) {
      result_.change = Change::put;
      result_.value = item_->value;
      result_.attributes = {context_.version, token_of(old), expires_ms, old.flags, marks};
    }
  }

  bool wins_claim() const {
    const store::Attributes& old = item_->attributes;
    if (!has(option::claim) || (old.marks & mark::claimed) != 0) {
      return false;
    }
    const auto expires_ms = has(option::claim_by_new_expiry) ? next_expiry() : old.expires_ms;
    return (old.marks & mark::stale) != 0 ||
           (expires_ms != 0 && expires_ms < operation_.recache_before_ms);
  }

  /// The outcome tells of the expiry and the marks that were found, not of those that are left.
  Status fetch() {
    if (!item_) {
      if (!has(option::vivify)) {
        return Status::not_found;
      }
      result_.outcome.marks = mark::created | mark::won;
      return put({}, {.expires_ms = operation_.vivify_expires_ms, .marks = mark::claimed});
    }
    if (item_->value.size() > operation_.value_bytes_limit) {
      return Status::deferred;
    }
    describe(item_->attributes, result_.outcome);
    result_.outcome.value = item_->value;
    std::uint8_t marks = item_->attributes.marks;
    if (wins_claim()) {
      result_.outcome.marks |= mark::won;
      marks |= mark::claimed;
    }
    amend(next_expiry(), marks);
    return Status::ok;
  }

  Status store_anew() {
    const bool keeps = item_ && has(option::keep_expiry);
    return put(std::move(operation_.value),
               {.expires_ms = keeps ? item_->attributes.expires_ms : operation_.expires_ms,
                .flags = operation_.flags});
  }

  std::string_view value_or(std::string_view absent) const { return item_ ? item_->value : absent; }

  /// Changes the value alone, or creates the item.
  Status revise(std::string value) {
    const store::Attributes old = item_ ? item_->attributes : store::Attributes{};
    return put(std::move(value), {.expires_ms = old.expires_ms, .flags = old.flags});
  }

  Status overwrite() {
    if (!has(option::compare)) {
      return item_ || operation_.kind == Kind::set ? store_anew() : Status::not_stored;
    }
    if (!item_) {
      return Status::not_found;
    }
    if (!token_differs()) {
      return store_anew();
    }
    const store::Attributes& old = item_->attributes;
    if (!has(option::invalidate) || operation_.cas == 0 || operation_.cas > token_of(old)) {
      return Status::exists;
    }
    const auto marks = static_cast<std::uint8_t>(old.marks | mark::stale);
    return put(std::move(operation_.value),
               {.expires_ms = old.expires_ms, .flags = operation_.flags, .marks = marks});
  }

  Status concatenate() {
    if (!item_ && !has(option::or_create)) {
      return Status::not_stored;
    }
    if (item_ && token_differs()) {
      return Status::exists;
    }
    std::string& value = operation_.value;
    value.insert(operation_.kind == Kind::append ? 0 : value.size(), value_or(""));
    if (has(option::return_length)) {
      result_.outcome.value = std::to_string(value.size());
    }
    return revise(std::move(value));
  }

  Status patch() {
    const std::string& bytes = operation_.value;
    const std::uint64_t offset = operation_.delta;
    if (offset > context_.value_bytes_max || bytes.size() > context_.value_bytes_max - offset) {
      return Status::too_large;
    }
    std::string value(value_or(""));
    value.resize(std::max<std::size_t>(value.size(), offset + bytes.size()));
    value.replace(offset, bytes.size(), bytes);
    result_.outcome.value = std::to_string(value.size());
    return revise(std::move(value));
  }

  Status add_integer() {
    const auto number = parse_integer(value_or("0"));
    if (!number) {
      return Status::not_numeric;
    }
    std::int64_t sum = 0;
    if (__builtin_add_overflow(*number, static_cast<std::int64_t>(operation_.delta), &sum)) {
      return Status::not_stored;
    }
    return revise(result_.outcome.value = std::to_string(sum));
  }

  Status add_real() {
    const auto number = parse_real(value_or("0"));
    const auto delta = parse_real(operation_.value);
    if (!number || !delta) {
      return Status::not_numeric;
    }
    const long double sum = *number + *delta;
    return std::isfinite(sum) ? revise(result_.outcome.value = format_real(sum))
                              : Status::not_stored;
  }

  Status put_number(std::uint64_t number, const store::Attributes& attributes) {
    result_.outcome.value = std::to_string(number);
    return put(result_.outcome.value, attributes);
  }

  Status count() {
    if (!item_) {
      if (!has(option::vivify)) {
        return Status::not_found;
      }
      result_.outcome.marks = mark::created;
      return put_number(operation_.initial, {.expires_ms = operation_.vivify_expires_ms});
    }
    if (token_differs()) {
      return Status::exists;
    }
    const auto number = parse_number<std::uint64_t>(item_->value);
    if (!number) {
      return Status::not_numeric;
    }
    const store::Attributes& old = item_->attributes;
    describe(old, result_.outcome);
    // An increment wraps around; a decrement stops at zero.
    return put_number(operation_.kind == Kind::increment
                          ? *number + operation_.delta
                          : *number - std::min(*number, operation_.delta),
                      {.expires_ms = next_expiry(), .flags = old.flags, .marks = old.marks});
  }

  bool expiry_may_change() const {
    constexpr auto never = std::numeric_limits<std::int64_t>::max();
    const bool expiring = item_->attributes.expires_ms != 0;
    const std::int64_t old_ms = expiring ? item_->attributes.expires_ms : never;
    const std::int64_t new_ms = operation_.expires_ms != 0 ? operation_.expires_ms : never;
    return !has(expiring ? option::if_lasting : option::if_expiring) &&
           (!has(option::if_later) || new_ms > old_ms) &&
           (!has(option::if_sooner) || new_ms < old_ms || !expiring);
  }

  Status touch() {
    if (!item_) {
      return Status::not_found;
    }
    if (!expiry_may_change()) {
      return Status::not_stored;
    }
    describe(item_->attributes, result_.outcome);
    amend(operation_.expires_ms, item_->attributes.marks);
    return Status::ok;
  }

  Status erase() {
    if (!item_) {
      return Status::not_found;
    }
    if (token_differs()) {
      return Status::exists;
    }
    if (has(option::invalidate)) {
      return put(
          std::string(item_->value),
          {.expires_ms = next_expiry(), .flags = item_->attributes.flags, .marks = mark::stale});
    }
    result_.change = Change::erase;
    return Status::ok;
  }

  Operation& operation_;
  const Item* item_;
  const EvaluationContext& context_;
  Evaluation& result_;
};

}  // namespace

bool needs_current(const Operation& operation) {
  constexpr std::uint32_t looking = option::compare | option::return_old | option::keep_expiry;
  return operation.kind != Operation::Kind::set || (operation.options & looking) != 0;
}

Evaluation evaluate(Operation operation, const std::optional<Item>& current,
                    const EvaluationContext& context) {
  using Change = Evaluation::Change;
  const bool lapsed = current && expired(current->attributes, context.now_ms);
  const Item* item = current && !lapsed ? &*current : nullptr;
  Evaluation result;
  result.outcome.status = Evaluator(operation, item, context, result).decide();

  const bool dead = result.change == Change::put ? expired(result.attributes, context.now_ms)
                                                 : lapsed || result.change == Change::erase;
  if (dead) {
    result.change = Change::erase;
    result.value.clear();
    result.attributes = {.version = context.version};
  }
  return result;
}

bool needs_head(std::uint32_t options, const store::Attributes& attributes, std::int64_t now_ms) {
  const bool unclaimed = (attributes.marks & (mark::stale | mark::claimed)) == mark::stale;
  return expired(attributes, now_ms) || (unclaimed && (options & option::claim) != 0);
}

void describe(const store::Attributes& attributes, Outcome& outcome) {
  outcome.status = Outcome::Status::ok;
  outcome.flags = attributes.flags;
  outcome.cas = token_of(attributes);
  outcome.expires_ms = attributes.expires_ms;
  outcome.marks = attributes.marks;
}

}  // namespace fawn::actors
