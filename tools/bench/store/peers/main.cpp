#include "tools/bench/store/benchmark.hpp"
#include "tools/bench/store/peers/peers.hpp"

int main(int argc, char** argv) {
  using namespace fawn::tools;
  const Subcommand benchmark =
      store_benchmark({fio_contender(), with_read_limit(fawn_contender()), rocksdb_contender(),
                       lmdb_contender(), berkeley_db_contender()},
                      {traces::fawn_player(),
                       {"rocksdb", play_on_rocksdb, destage_to_rocksdb},
                       {"lmdb", nullptr, destage_to_lmdb},
                       {"berkeley", play_on_berkeley_db}});
  std::vector<std::string> words{"bench", "store"};
  words.insert(words.end(), argv + 1, argv + argc);
  return static_cast<int>(dispatch({benchmark}, words));
}
