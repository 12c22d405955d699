#include "actors/protocols/pipeline/login.hpp"

#include "actors/access/secret.hpp"
#include "actors/protocols/pipeline/connection_set.hpp"

namespace fawn::actors {

Login::Login(ConnectionSet& set)
    : set_(set), deadline_(set.executor_.now() + authentication_time), done_(!required()) {}

bool Login::required() const {
  return !set_.options_.password.empty();
}

bool Login::offer(std::string_view password) {
  const bool right = secrets_equal(password, set_.options_.password);
  if (!right) {
    set_.count(Count::wrong_passwords);
    set_.shared_.service.note_refusal("a client gave a wrong password");
  }
  done_ = done_ || right;
  return right;
}

void Login::note_refusal() const {
  set_.shared_.service.note_refusal("a client sent a request without the password");
}

}  // namespace fawn::actors
