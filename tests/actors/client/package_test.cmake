# Builds the README's example, as it stands there, against the installed client, and runs it.
include(${CMAKE_CURRENT_LIST_DIR}/../../installed_package.cmake)
set(project ${WORK}-source)

file(READ ${CMAKE_CURRENT_LIST_DIR}/../../../README.md readme)
function(extract language file)
  if(NOT readme MATCHES "```${language}\n([^`]*)```")
    message(FATAL_ERROR "README.md has no block of ${language}")
  endif()
  file(APPEND ${project}/${file} "${CMAKE_MATCH_1}")
endfunction()

file(REMOVE_RECURSE ${project})
file(WRITE ${project}/CMakeLists.txt "cmake_minimum_required(VERSION 3.25)\nproject(Greeter CXX)\n")
extract(cmake CMakeLists.txt)
extract(cpp main.cpp)
build_against_package(${project} store client)

find_program(python python3 HINTS /usr/bin REQUIRED)
run(${CMAKE_COMMAND} -E env FAWN=${BUILD}/fawn PYTHONPATH=${CMAKE_CURRENT_LIST_DIR}/../../system
    ${python} -B ${CMAKE_CURRENT_LIST_DIR}/run_greeter.py ${WORK}/build/greeter)
file(REMOVE_RECURSE ${WORK} ${project})
