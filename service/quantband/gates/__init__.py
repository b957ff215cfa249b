"""Pass or fail: a canary against its baseline, and one run of a benchmark against another."""
