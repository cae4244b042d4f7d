"""Compiling with numba. Every use of its private parts, and of LLVM, is in this folder."""

from mgmw_gym._support.versions import check_versions

check_versions("numba", "llvmlite")  # before any module imports their private parts
