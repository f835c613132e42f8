"""Reading a time series from a file. docs/data.md has the rules."""
