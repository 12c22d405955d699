# Cap'n Proto's package looks for libatomic with a test program that compiles only as C.
enable_language(C)
find_package(CapnProto REQUIRED)

file(GLOB schemas CONFIGURE_DEPENDS *.capnp)
set(CAPNPC_SRC_PREFIX ${PROJECT_SOURCE_DIR})
set(CAPNPC_OUTPUT_DIR ${PROJECT_BINARY_DIR}/generated)
file(MAKE_DIRECTORY ${CAPNPC_OUTPUT_DIR})
capnp_generate_cpp(sources headers ${schemas})

add_library(fawn_schema STATIC ${sources})
set_target_properties(fawn_schema PROPERTIES POSITION_INDEPENDENT_CODE ON)
target_include_directories(fawn_schema SYSTEM PUBLIC $<BUILD_INTERFACE:${CAPNPC_OUTPUT_DIR}>)
target_link_libraries(fawn_schema PUBLIC $<BUILD_INTERFACE:CapnProto::capnp>
                                         "$<INSTALL_INTERFACE:capnp;kj>")
