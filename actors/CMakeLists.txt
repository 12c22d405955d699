file(GLOB_RECURSE sources CONFIGURE_DEPENDS *.cpp)
add_library(fawn_actors STATIC ${sources})
target_link_libraries(fawn_actors PUBLIC fawn_store fawn_schema PRIVATE caf_core raft uring xxhash)
target_compile_definitions(fawn_actors PUBLIC FAWN_VERSION="${PROJECT_VERSION}")
