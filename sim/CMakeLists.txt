file(GLOB disk_sources CONFIGURE_DEPENDS disk*.cpp)
add_library(fawn_sim_disk STATIC ${disk_sources})
target_link_libraries(fawn_sim_disk PUBLIC fawn_store)
