file(GLOB_RECURSE sources CONFIGURE_DEPENDS *.cpp)
add_library(fawn_store ${sources})
target_include_directories(fawn_store PUBLIC
  $<BUILD_INTERFACE:${PROJECT_SOURCE_DIR}>
  $<BUILD_INTERFACE:${CMAKE_CURRENT_SOURCE_DIR}/include>)
target_link_libraries(fawn_store PUBLIC fmt::fmt Threads::Threads PRIVATE uring xxhash)
