"""Readers for files from other tools: graphs, matrices and tables. The entry is `reading.read_graph`."""
