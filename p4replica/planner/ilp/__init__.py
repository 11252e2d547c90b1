"""The whole problem as one mixed-integer program, solved by HiGHS."""
