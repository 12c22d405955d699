add_library(fawn_http STATIC server.cpp)
target_link_libraries(fawn_http PUBLIC fawn_store PRIVATE fawn_schema Boost::headers)
