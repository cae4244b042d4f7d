"""`compare`: the runs that it makes, the checks that they were long enough, and the summary of their results."""
