find_package(GTest REQUIRED)
include(GoogleTest)

# One test program, named `name`, from the .cpp files of the calling folder.
function(fawn_test name)
  file(GLOB sources CONFIGURE_DEPENDS *.cpp)
  add_executable(${name} ${sources})
  target_link_libraries(${name} PRIVATE ${ARGN} GTest::gtest_main)
  gtest_discover_tests(${name} DISCOVERY_MODE PRE_TEST PROPERTIES TIMEOUT 600)
endfunction()

# A test that runs the calling folder's package_test.cmake.
function(fawn_package_test name)
  add_test(NAME ${name}
           COMMAND ${CMAKE_COMMAND} -DBUILD=${PROJECT_BINARY_DIR}
                   -DWORK=${CMAKE_CURRENT_BINARY_DIR}/package -DGENERATOR=${CMAKE_GENERATOR}
                   -DCOMPILER=${CMAKE_CXX_COMPILER} -DSANITIZE=${FAWN_SANITIZE}
                   -P ${CMAKE_CURRENT_SOURCE_DIR}/package_test.cmake)
endfunction()

file(GLOB_RECURSE lists CONFIGURE_DEPENDS */CMakeLists.txt)
foreach(list IN LISTS lists)
  cmake_path(GET list PARENT_PATH folder)
  # A folder named `project` is a program that a test builds against the installed package.
  if(NOT folder STREQUAL CMAKE_CURRENT_SOURCE_DIR AND NOT folder MATCHES "/project$")
    add_subdirectory(${folder})
  endif()
endforeach()
