"""Compiled simulators. Each takes a batch of thetas, and treats every row of seeds on its own."""
