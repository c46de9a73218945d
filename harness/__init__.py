"""Set-ups and measurements that the tests and the benchmarks share."""
