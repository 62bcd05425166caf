"""Is a mesh closed, manifold and consistently wound?"""

from surfrec.check._parts import label_parts
from surfrec.check._topology import Topology, topology

__all__ = ["Topology", "label_parts", "topology"]
