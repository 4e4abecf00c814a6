"""The four maps from a latent to a field, behind one interface."""

from .interface import Decoder, Net, fill_outputs, outputs
from .modal import Modal
from .pod import Pod
from .sparse import Sparse
from .trajectory import Trajectory

DECODERS: dict[str, type[Decoder]] = {kind.kind: kind for kind in (Pod, Sparse, Modal, Trajectory)}

__all__ = [
    "DECODERS",
    "Decoder",
    "Modal",
    "Net",
    "Pod",
    "Sparse",
    "Trajectory",
    "fill_outputs",
    "outputs",
]
