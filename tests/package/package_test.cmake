# Builds `project` against a clone of the last commit, with the cluster's dependencies hidden.
include(${CMAKE_CURRENT_LIST_DIR}/../installed_package.cmake)
file(REMOVE_RECURSE ${WORK})
file(MAKE_DIRECTORY ${WORK})
file(REAL_PATH ${CMAKE_CURRENT_LIST_DIR}/../.. checkout)
run(git -C ${checkout} rev-parse HEAD)
string(STRIP ${output} commit)
run(${CMAKE_COMMAND} -S ${CMAKE_CURRENT_LIST_DIR}/project -B build -G ${GENERATOR}
    -DCMAKE_CXX_COMPILER=${COMPILER} -DFAWN_URL=file://${checkout} -DFAWN_TAG=${commit}
    -DCMAKE_DISABLE_FIND_PACKAGE_CapnProto=ON -DCMAKE_DISABLE_FIND_PACKAGE_Boost=ON)
run(${CMAKE_COMMAND} --build build --parallel 2 --verbose)
if(output MATCHES "-lcaf|/actors/")
  message(FATAL_ERROR "The store alone was built with CAF:\n${output}")
endif()
run(${WORK}/build/greeter)
if(NOT output STREQUAL "hello\n")
  message(FATAL_ERROR "The program printed '${output}' in place of 'hello'")
endif()

# Building the client would take minutes, and the installed one is built against elsewhere.
run(${CMAKE_COMMAND} build -DFAWN_CLUSTER=ON -UCMAKE_DISABLE_FIND_PACKAGE_*)
file(REMOVE_RECURSE ${WORK})
