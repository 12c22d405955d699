file(GLOB sources CONFIGURE_DEPENDS *.cpp traces/*.cpp)
add_library(fawn_store_bench STATIC ${sources})
target_link_libraries(fawn_store_bench PUBLIC fawn_cli PRIVATE crypto)
set_source_files_properties(traces/trace_benchmark.cpp PROPERTIES SKIP_UNITY_BUILD_INCLUSION ON)

# `fawn bench store` with its peers beside it. Built only when asked for by name.
find_library(ROCKSDB_LIBRARY rocksdb)
find_library(LMDB_LIBRARY lmdb)
find_library(BERKELEY_DB_LIBRARY db_cxx)
if(ROCKSDB_LIBRARY AND LMDB_LIBRARY AND BERKELEY_DB_LIBRARY)
  file(GLOB sources CONFIGURE_DEPENDS peers/*.cpp)
  add_executable(fawn-peers EXCLUDE_FROM_ALL ${sources})
  target_link_libraries(fawn-peers PRIVATE fawn_store_bench ${ROCKSDB_LIBRARY} ${LMDB_LIBRARY}
                                           ${BERKELEY_DB_LIBRARY})
  set_target_properties(fawn-peers PROPERTIES RUNTIME_OUTPUT_DIRECTORY ${PROJECT_BINARY_DIR}
                                              UNITY_BUILD OFF)
else()
  add_custom_target(fawn-peers
    COMMAND ${CMAKE_COMMAND} -E echo
            "Install librocksdb-dev liblmdb-dev libdb++-dev and fio, then configure again."
    COMMAND ${CMAKE_COMMAND} -E false)
endif()
