if(NOT FAWN_FUZZ)
  return()
endif()

# Only the parsers are built, so that all coverage is their own.
file(GLOB wire CONFIGURE_DEPENDS ${PROJECT_SOURCE_DIR}/actors/wire/*.cpp)
set(net frame gate holding_stream packet tls/context tls/openssl tls/plain_refusal tls/stream)
list(TRANSFORM net REPLACE ".+" "${PROJECT_SOURCE_DIR}/actors/net/\\0.cpp")
set(rest actors/access/secret actors/manager/consensus_messages actors/ring/address actors/ring/fill
         store/check store/io/file_error store/position tools/cli/text tools/commands/certs/authority)
list(TRANSFORM rest REPLACE ".+" "${PROJECT_SOURCE_DIR}/\\0.cpp")
add_library(fuzzed_frames STATIC invent.cpp ${net} ${rest} ${wire})
set_source_files_properties(${net} PROPERTIES UNITY_GROUP net)
set_source_files_properties(${wire} PROPERTIES UNITY_GROUP wire)
set_target_properties(fuzzed_frames PROPERTIES UNITY_BUILD_MODE GROUP)
target_compile_options(fuzzed_frames PUBLIC -fsanitize=fuzzer-no-link)
target_include_directories(fuzzed_frames PUBLIC ${PROJECT_SOURCE_DIR}
                                                ${PROJECT_SOURCE_DIR}/store/include)
target_link_libraries(fuzzed_frames PUBLIC ssl crypto fawn_schema fmt::fmt xxhash)

foreach(parser frame message raft tls)
  add_executable(fuzz_${parser} ${parser}.cpp)
  target_link_options(fuzz_${parser} PRIVATE -fsanitize=fuzzer)
  target_link_libraries(fuzz_${parser} PRIVATE fuzzed_frames)
endforeach()
