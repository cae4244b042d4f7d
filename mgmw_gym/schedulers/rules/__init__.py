"""Weight rules. Each is a named tuple whose `weigh` writes a weight for every link to `work.weights`."""
