fawn_test(http_test fawn_http)
