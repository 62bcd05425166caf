"""Kernel and polynomial bases, and the linear systems that fit them directly."""
