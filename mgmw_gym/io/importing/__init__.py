"""Turn the graphs and tables that `formats` has read into networks, traffic and channels."""
