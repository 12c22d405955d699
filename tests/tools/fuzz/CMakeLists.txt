if(NOT FAWN_FUZZ)
  return()
endif()

# What the commands make of other servers' replies. Only the parsers are built, so that all coverage
# is their own.
set(transfer items memcached_source output redis_source server)
list(TRANSFORM transfer REPLACE ".+" "${PROJECT_SOURCE_DIR}/tools/commands/transfer/\\0.cpp")
set(rest actors/item/number actors/net/resolver actors/ring/address store/check store/io/file_error
         tools/bench/load/dialect tools/cli/input tools/cli/text tools/cli/units)
list(TRANSFORM rest REPLACE ".+" "${PROJECT_SOURCE_DIR}/\\0.cpp")
add_library(fuzzed_replies STATIC ${transfer} ${rest})
set_source_files_properties(${transfer} PROPERTIES UNITY_GROUP transfer)
set_target_properties(fuzzed_replies PROPERTIES UNITY_BUILD_MODE GROUP)
target_compile_options(fuzzed_replies PRIVATE -fsanitize=fuzzer-no-link)
target_include_directories(fuzzed_replies PUBLIC ${PROJECT_SOURCE_DIR}
                                                 ${PROJECT_SOURCE_DIR}/store/include)
target_link_libraries(fuzzed_replies PUBLIC fmt::fmt kj)

foreach(parser bench import)
  add_executable(fuzz_${parser} ${parser}.cpp)
  target_link_options(fuzz_${parser} PRIVATE -fsanitize=fuzzer)
  target_link_libraries(fuzz_${parser} PRIVATE fuzzed_replies)
endforeach()
