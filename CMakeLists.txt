cmake_minimum_required(VERSION 3.25)
project(Fawn VERSION 0.1.0 LANGUAGES CXX
        DESCRIPTION "A replicated key-value store for small values on flash")

option(FAWN_CLUSTER "Build more than the store: the client, the test cluster and the fawn command"
       ${PROJECT_IS_TOP_LEVEL})
option(FAWN_TESTS "Build the tests" ${PROJECT_IS_TOP_LEVEL})
option(FAWN_WERROR "Treat compiler warnings as errors" OFF)
set(FAWN_SANITIZE "" CACHE STRING "Sanitizers to build with, as for -fsanitize=")

set(CMAKE_CXX_STANDARD 20)
set(CMAKE_CXX_STANDARD_REQUIRED ON)
set(CMAKE_CXX_EXTENSIONS OFF)
set(CMAKE_EXPORT_COMPILE_COMMANDS ON)
if(PROJECT_IS_TOP_LEVEL AND NOT CMAKE_BUILD_TYPE)
  set(CMAKE_BUILD_TYPE Release CACHE STRING "" FORCE)
endif()
# Most of a file's compile time is its headers, so files are compiled in groups.
if(NOT DEFINED CMAKE_UNITY_BUILD)
  set(CMAKE_UNITY_BUILD ON)
endif()
set(CMAKE_UNITY_BUILD_BATCH_SIZE 10)
add_compile_options(-fmacro-prefix-map=${PROJECT_SOURCE_DIR}/=)
# Line tables keep profiles and stack traces readable at little cost in build time.
set(CMAKE_CXX_FLAGS_RELEASE "-O2 -g1 -DNDEBUG")

# GCC 12 reports -Wrestrict falsely inside std::string's operator+.
add_compile_options(-Wall -Wextra -Wno-missing-field-initializers
                    $<$<CXX_COMPILER_ID:GNU>:-Wno-restrict> $<$<BOOL:${FAWN_WERROR}>:-Werror>)
if(FAWN_SANITIZE)
  add_compile_options(-fsanitize=${FAWN_SANITIZE} -fno-sanitize-recover=all -fno-omit-frame-pointer)
  # Clang 14 cannot compile a coroutine with this check.
  add_compile_options($<$<CXX_COMPILER_ID:Clang>:-fno-sanitize=function>)
  add_link_options(-fsanitize=${FAWN_SANITIZE})
endif()

include(GNUInstallDirs)
find_package(Threads REQUIRED)
find_package(fmt REQUIRED)

add_subdirectory(store)
if(NOT FAWN_CLUSTER)
  return()
endif()
find_package(nlohmann_json 3.11 REQUIRED)
find_package(tsl-robin-map 1.2 REQUIRED)
add_subdirectory(schema)
add_subdirectory(actors)
add_subdirectory(sim)
add_subdirectory(tools)
if(PROJECT_IS_TOP_LEVEL)
  add_subdirectory(tools/packaging)
endif()
if(FAWN_TESTS)
  enable_testing()
  add_subdirectory(tests)
endif()
