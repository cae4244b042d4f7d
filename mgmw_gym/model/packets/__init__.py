"""What can happen to a packet: its sending fails, its buffer is full, it waits, or its deadline passes."""
