"""What the tests and the benchmarks share: real brokers, real daemons and a small made-up plant."""
