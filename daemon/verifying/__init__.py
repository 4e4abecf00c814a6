"""Finding what a store has lost, and rebuilding what can be derived from the rest."""

from .faults import Fault
from .verdict import Verdict, verify_store

__all__ = ["Fault", "Verdict", "verify_store"]
