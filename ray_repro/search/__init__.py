"""The supremum of the rank over a box: steer by something smooth, decide by the exact rank."""
