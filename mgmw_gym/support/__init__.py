"""What the rest stands on: checks of input, files, figures, compilation, random streams, threads and HiGHS."""
