"""``block_linprog``: block-angular linear programs, by the method of section 6.3."""

from ._program import block_linprog

__all__ = ["block_linprog"]
