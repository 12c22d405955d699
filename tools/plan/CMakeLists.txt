file(GLOB sources CONFIGURE_DEPENDS *.cpp)
add_library(fawn_plan STATIC ${sources})
target_link_libraries(fawn_plan PUBLIC fawn_cli)
