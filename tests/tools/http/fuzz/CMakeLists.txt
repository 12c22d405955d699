if(NOT FAWN_FUZZ)
  return()
endif()

target_compile_options(fawn_http PRIVATE -fsanitize=fuzzer-no-link)
add_executable(fuzz_http http.cpp)
target_compile_options(fuzz_http PRIVATE -fsanitize=fuzzer)
target_link_options(fuzz_http PRIVATE -fsanitize=fuzzer)
target_link_libraries(fuzz_http PRIVATE fawn_http)
