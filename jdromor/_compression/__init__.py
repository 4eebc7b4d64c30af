"""From a large sparse system to a small dense one, with a proven bound on the difference."""

from jdromor._compression.compression import Compression, can_prove, rigid_part

__all__ = ["Compression", "can_prove", "rigid_part"]
