# The page's files become strings in the program, so that it needs nothing installed beside it.
file(GLOB files CONFIGURE_DEPENDS *.css *.html *.js *.svg)
set_property(DIRECTORY APPEND PROPERTY CMAKE_CONFIGURE_DEPENDS ${files})
set(entries "")
foreach(file IN LISTS files)
  cmake_path(GET file FILENAME name)
  file(READ ${file} content)
  string(APPEND entries "{\"${name}\", R\"asset(${content})asset\"},\n")
endforeach()
file(CONFIGURE OUTPUT assets.inc CONTENT "@entries@" @ONLY)

add_library(fawn_dashboard STATIC assets.cpp)
target_include_directories(fawn_dashboard PRIVATE ${CMAKE_CURRENT_BINARY_DIR})
target_link_libraries(fawn_dashboard PUBLIC fawn_http)
