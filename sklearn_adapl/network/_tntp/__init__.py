"""Reading and writing files in the TNTP format."""

from ._files import read_flows, read_network, read_nodes, read_trips, write_flows

__all__ = ["read_flows", "read_network", "read_nodes", "read_trips", "write_flows"]
