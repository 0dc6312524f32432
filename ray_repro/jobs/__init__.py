"""Job files, tables of releases, and stored results."""
