file(GLOB_RECURSE sources CONFIGURE_DEPENDS *.cpp)
add_library(fawn_store ${sources})
target_include_directories(fawn_store PUBLIC
  $<BUILD_INTERFACE:${PROJECT_SOURCE_DIR}>
  $<BUILD_INTERFACE:${CMAKE_CURRENT_SOURCE_DIR}/include>)
target_link_libraries(fawn_store PUBLIC fmt::fmt Threads::Threads PRIVATE rocksdb uring xxhash)
set_source_files_properties(log/long_checksum.cpp tier/rocksdb_env.cpp tier/rocksdb_store.cpp
  PROPERTIES SKIP_UNITY_BUILD_INCLUSION ON)

include(CheckLibraryExists)
check_library_exists(xxhash XXH3_64bits_withSeed_dispatch "" FAWN_HAS_XXH_DISPATCH)
if(FAWN_HAS_XXH_DISPATCH)
  set_source_files_properties(log/long_checksum.cpp
    PROPERTIES COMPILE_DEFINITIONS FAWN_HAS_XXH_DISPATCH)
endif()

# The installed package, for find_package(Fawn). The library may be linked into a shared object.
add_library(Fawn::store ALIAS fawn_store)
set_target_properties(fawn_store PROPERTIES EXPORT_NAME store POSITION_INDEPENDENT_CODE ON)
target_compile_features(fawn_store PUBLIC cxx_std_20)
target_compile_options(fawn_store PRIVATE -fno-semantic-interposition)
set(package_directory ${CMAKE_INSTALL_LIBDIR}/cmake/Fawn)
include(CMakePackageConfigHelpers)
write_basic_package_version_file(FawnConfigVersion.cmake COMPATIBILITY SameMajorVersion)
install(TARGETS fawn_store EXPORT FawnTargets COMPONENT store
        INCLUDES DESTINATION ${CMAKE_INSTALL_INCLUDEDIR})
install(DIRECTORY include/fawn TYPE INCLUDE COMPONENT store)
install(EXPORT FawnTargets NAMESPACE Fawn:: DESTINATION ${package_directory} COMPONENT store)
install(FILES FawnConfig.cmake ${CMAKE_CURRENT_BINARY_DIR}/FawnConfigVersion.cmake
        DESTINATION ${package_directory} COMPONENT store)

# Compiled in groups, a source file counts as a header, and GCC then warns of every coroutine that
# has a file-local type in its frame.
target_compile_options(fawn_store PRIVATE $<$<CXX_COMPILER_ID:GNU>:-Wno-subobject-linkage>)
