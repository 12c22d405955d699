file(GLOB sources CONFIGURE_DEPENDS *.cpp)
add_library(fawn_load_bench STATIC ${sources})
target_link_libraries(fawn_load_bench PUBLIC fawn_store_bench fawn_actors)

# `fawn bench` for etcd's gRPC API, apart so that `fawn` needs no HTTP/2. Built only when asked for.
find_library(NGHTTP2_LIBRARY nghttp2)
find_path(PROTOZERO_DIRECTORY protozero/pbf_reader.hpp)
if(NGHTTP2_LIBRARY AND PROTOZERO_DIRECTORY)
  add_executable(fawn-etcd EXCLUDE_FROM_ALL etcd/main.cpp)
  target_link_libraries(fawn-etcd PRIVATE fawn_load_bench ${NGHTTP2_LIBRARY})
  set_target_properties(fawn-etcd PROPERTIES RUNTIME_OUTPUT_DIRECTORY ${PROJECT_BINARY_DIR})
else()
  add_custom_target(fawn-etcd
    COMMAND ${CMAKE_COMMAND} -E echo
            "Install libnghttp2-dev and libprotozero-dev, then configure again."
    COMMAND ${CMAKE_COMMAND} -E false)
endif()
