"""Networks under physical interference, in which an edge's rate depends on who else sends.

The SINR of an edge is its signal ÷ (noise + interference). `arrays` holds what compiled code reads, `rates` turns a set
of sending edges into rates, `powers` adds power control, and `network` is the description that users see.
"""
