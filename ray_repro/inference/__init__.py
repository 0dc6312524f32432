"""The paper's four algorithms, and their results."""
