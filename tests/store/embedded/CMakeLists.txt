fawn_test(embedded_test fawn_store)

add_test(NAME Package.AProgramBuildsAgainstTheInstalledStore
         COMMAND ${CMAKE_COMMAND} -DBUILD=${PROJECT_BINARY_DIR}
                 -DWORK=${CMAKE_CURRENT_BINARY_DIR}/package -DGENERATOR=${CMAKE_GENERATOR}
                 -DCOMPILER=${CMAKE_CXX_COMPILER} -DSANITIZE=${FAWN_SANITIZE}
                 -P ${CMAKE_CURRENT_SOURCE_DIR}/package_test.cmake)
