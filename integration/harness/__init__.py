"""Real components and stand-ins, shared by the tests, the demo, the benchmark and the soak run."""
