if(NOT FAWN_FUZZ)
  return()
endif()

# Only the code between a socket and an item is built, so that all coverage is the parsers' own.
set(fuzzed)
foreach(folder access item protocols protocols/memcached protocols/pipeline protocols/resp)
  file(GLOB sources CONFIGURE_DEPENDS ${PROJECT_SOURCE_DIR}/actors/${folder}/*.cpp)
  cmake_path(GET folder FILENAME group)
  set_source_files_properties(${sources} PROPERTIES UNITY_GROUP ${group})
  list(APPEND fuzzed ${sources})
endforeach()
add_library(fuzzed_clients STATIC conversation.cpp ${fuzzed} ${PROJECT_SOURCE_DIR}/store/check.cpp
                                  ${PROJECT_SOURCE_DIR}/store/position.cpp)
set_target_properties(fuzzed_clients PROPERTIES UNITY_BUILD_MODE GROUP)
target_compile_options(fuzzed_clients PRIVATE -fsanitize=fuzzer-no-link)
target_compile_definitions(fuzzed_clients PRIVATE FAWN_VERSION="${PROJECT_VERSION}")
target_include_directories(fuzzed_clients PUBLIC ${PROJECT_SOURCE_DIR}
                                                 ${PROJECT_SOURCE_DIR}/store/include)
target_link_libraries(fuzzed_clients PRIVATE crypto fmt::fmt kj xxhash)

foreach(parser binary meta resp text)
  add_executable(fuzz_${parser} ${parser}.cpp)
  target_link_options(fuzz_${parser} PRIVATE -fsanitize=fuzzer)
  target_link_libraries(fuzz_${parser} PRIVATE fuzzed_clients)
endforeach()
