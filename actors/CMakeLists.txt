file(GLOB_RECURSE sources CONFIGURE_DEPENDS *.cpp)
add_library(fawn_actors STATIC ${sources})
target_link_libraries(fawn_actors PUBLIC fawn_store fawn_schema PRIVATE caf_core crypto raft uring xxhash)
target_compile_definitions(fawn_actors PUBLIC FAWN_VERSION="${PROJECT_VERSION}")

# A folder's files include the same headers. CAF's stay in a compile of their own.
set_target_properties(fawn_actors PROPERTIES UNITY_BUILD_MODE GROUP)
foreach(source IN LISTS sources)
  cmake_path(GET source PARENT_PATH folder)
  cmake_path(GET folder FILENAME group)
  if(NOT group STREQUAL "runtime")
    set_source_files_properties(${source} PROPERTIES UNITY_GROUP ${group})
  endif()
endforeach()
