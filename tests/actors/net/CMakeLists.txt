fawn_test(net_test fawn_sim)
target_sources(net_test PRIVATE tls/tls_test.cpp)
target_compile_definitions(net_test PRIVATE FAWN_COMMAND="$<TARGET_FILE:fawn>")
add_dependencies(net_test fawn)
