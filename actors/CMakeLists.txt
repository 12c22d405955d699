include(manager/libraft.cmake)

file(GLOB_RECURSE sources CONFIGURE_DEPENDS *.cpp)

# What a client needs is a library of its own, so that its users link neither CAF nor Raft.
set(client_pattern "/actors/((access|client|net|ring|wire)/.*|runtime/event_loop.cpp)$")
set(client_sources ${sources})
list(FILTER client_sources INCLUDE REGEX ${client_pattern})
add_library(fawn_client STATIC ${client_sources})
target_include_directories(fawn_client PUBLIC
  $<BUILD_INTERFACE:${CMAKE_CURRENT_SOURCE_DIR}/client/include>)
target_link_libraries(fawn_client PUBLIC fawn_store PRIVATE fawn_schema ssl crypto uring xxhash)
target_compile_options(fawn_client PRIVATE -fno-semantic-interposition)
add_library(Fawn::client ALIAS fawn_client)
set_target_properties(fawn_client PROPERTIES EXPORT_NAME client POSITION_INDEPENDENT_CODE ON)
install(TARGETS fawn_client fawn_schema EXPORT FawnClientTargets COMPONENT client)
install(DIRECTORY client/include/fawn TYPE INCLUDE COMPONENT client)
install(EXPORT FawnClientTargets NAMESPACE Fawn:: COMPONENT client
        DESTINATION ${CMAKE_INSTALL_LIBDIR}/cmake/Fawn)

set(node_sources ${sources})
list(REMOVE_ITEM node_sources ${client_sources})
add_library(fawn_actors STATIC ${node_sources})
target_link_libraries(fawn_actors PUBLIC fawn_client fawn_schema PRIVATE caf_core raft xxhash
                      $<BUILD_INTERFACE:nlohmann_json::nlohmann_json>)
target_link_libraries(fawn_actors PUBLIC $<BUILD_INTERFACE:tsl::robin_map>)
target_compile_definitions(fawn_actors PUBLIC FAWN_VERSION="${PROJECT_VERSION}")

# A folder's files include the same headers. CAF's stay in a compile of their own.
set_target_properties(fawn_actors fawn_client PROPERTIES UNITY_BUILD_MODE GROUP)
foreach(source IN LISTS sources)
  if(NOT source MATCHES "/(actor_system|interfaces).cpp$" AND source MATCHES "/([a-z]+)/(tls/|pollers/)?[^/]*$")
    set_source_files_properties(${source} PROPERTIES UNITY_GROUP ${CMAKE_MATCH_1})
  endif()
endforeach()
