"""The paper's rate model: links in conflict never send together, and the others do not affect each other."""
