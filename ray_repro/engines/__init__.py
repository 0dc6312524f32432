"""Seed blocks, and where they are held: in this process, or in Ray actors."""
