fawn_test(client_test fawn_actors)
target_compile_definitions(client_test PRIVATE FAWN_COMMAND="$<TARGET_FILE:fawn>")
add_dependencies(client_test fawn)
fawn_package_test(Package.TheReadmesClientRunsAgainstACluster)
