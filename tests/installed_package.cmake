# For test scripts, which are given BUILD, WORK, GENERATOR, COMPILER and SANITIZE.

function(run)
  execute_process(COMMAND ${ARGN} WORKING_DIRECTORY ${WORK} OUTPUT_VARIABLE output
                  ERROR_VARIABLE output RESULT_VARIABLE status)
  if(NOT status EQUAL 0)
    message(FATAL_ERROR "${ARGN} failed:\n${output}")
  endif()
  set(output "${output}" PARENT_SCOPE)
endfunction()

# Installs the named components, and builds `project` in WORK/build against those files alone.
function(build_against_package project)
  file(REMOVE_RECURSE ${WORK})
  file(MAKE_DIRECTORY ${WORK})
  if(SANITIZE)
    set(flags -fsanitize=${SANITIZE})
  endif()
  foreach(component IN LISTS ARGN)
    run(${CMAKE_COMMAND} --install ${BUILD} --component ${component} --prefix ${WORK}/prefix)
  endforeach()
  run(${CMAKE_COMMAND} -S ${project} -B build -G ${GENERATOR} -DCMAKE_PREFIX_PATH=${WORK}/prefix
      -DCMAKE_CXX_COMPILER=${COMPILER} -DCMAKE_CXX_FLAGS=${flags})
  run(${CMAKE_COMMAND} --build build)
endfunction()
