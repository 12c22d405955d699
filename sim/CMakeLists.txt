file(GLOB disk_sources CONFIGURE_DEPENDS disk*.cpp)
add_library(fawn_sim_disk STATIC ${disk_sources})
target_link_libraries(fawn_sim_disk PUBLIC fawn_store)
# As for the store, since it has coroutines too.
target_compile_options(fawn_sim_disk PRIVATE $<$<CXX_COMPILER_ID:GNU>:-Wno-subobject-linkage>)

file(GLOB_RECURSE sources CONFIGURE_DEPENDS *.cpp)
list(REMOVE_ITEM sources ${disk_sources})
add_library(fawn_sim STATIC ${sources})
target_include_directories(fawn_sim PUBLIC $<BUILD_INTERFACE:${CMAKE_CURRENT_SOURCE_DIR}/include>)
target_link_libraries(fawn_sim PUBLIC fawn_actors fawn_sim_disk
                      PRIVATE $<BUILD_INTERFACE:nlohmann_json::nlohmann_json>)

# Only Fawn::test_cluster is for users; the other targets are exported because it links them.
add_library(Fawn::test_cluster ALIAS fawn_sim)
set_target_properties(fawn_sim PROPERTIES EXPORT_NAME test_cluster)
install(TARGETS fawn_sim fawn_sim_disk fawn_actors EXPORT FawnTestClusterTargets
        COMPONENT test_cluster)
install(DIRECTORY include/fawn TYPE INCLUDE COMPONENT test_cluster)
install(EXPORT FawnTestClusterTargets NAMESPACE Fawn:: COMPONENT test_cluster
        DESTINATION ${CMAKE_INSTALL_LIBDIR}/cmake/Fawn)
