"""Local pooling, and the bounds on MGMW's efficiency ratio that follow from it (Sections III to V of the paper)."""
