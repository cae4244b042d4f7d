"""Other people's files: graphs, matrices and tables. `reading.read_graph` is the way in."""
