"""One slot: its stages, and the parts that fill them."""
