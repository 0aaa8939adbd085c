"""Cutting a mesh along the rotor's circle, and rotating the part inside."""

import cmath
from dataclasses import replace

import numpy as np

from emdesign.geometry.curves import Isometry
from emdesign.mesh.mesh import Mesh, Topology
from emdesign.model.layout import OUTSIDE, Layout


class RotorCut:
    """A cut that duplicates the nodes on the sliding circle, so that the rotor can turn.

    Each sliding edge of the layout becomes the stator's side of the cut. Copies for the rotor's
    side are appended to the layout's edges.
    """

    def __init__(self, mesh: Mesh, radius: float) -> None:
        layout, topology = mesh.layout, mesh.topology
        self._sliding = [i for i, edge in enumerate(layout.edges) if edge.condition == "sliding"]
        self._inner_edges = [abs(edge.at(0.5)) < radius * (1 - 1e-7) for edge in layout.edges]
        duplicated = np.unique(topology.along(self._sliding)[:, ::2])
        rotor_node = np.arange(topology.vertex_node_count)
        rotor_node[duplicated] = topology.vertex_node_count + np.arange(len(duplicated))
        inside = abs(mesh.nodes[topology.vertex_nodes]).max(axis=0) < radius * (1 + 1e-7)
        triangles = np.where(inside, rotor_node[topology.vertex_nodes], topology.vertex_nodes).T
        chains = [
            rotor_node[chain[::2]] if is_inner else chain[::2]
            for chain, is_inner in zip(topology.edge_nodes, self._inner_edges, strict=True)
        ]
        chains += [rotor_node[topology.edge_nodes[edge][::2]] for edge in self._sliding]
        self._topology = Topology.of(triangles, topology.regions, chains)
        self._original_nodes = np.empty(self._topology.node_count, dtype=np.intp)
        self._original_nodes[self._topology.triangles] = topology.triangles
        self._rotor_nodes = np.unique(self._topology.triangles[inside])

    def apply(self, mesh: Mesh) -> Mesh:
        """Return the original mesh or a morphed copy, cut and rotated to its layout's angle."""
        assert mesh.layout.rotor is not None
        angle = mesh.layout.rotor.angle
        nodes = mesh.nodes[self._original_nodes]
        nodes[self._rotor_nodes] *= cmath.rect(1, angle)
        return Mesh(self._rotated_layout(mesh.layout, angle), self._topology, nodes)

    def _rotated_layout(self, layout: Layout, angle: float) -> Layout:
        edges = list(layout.edges)
        for index in self._sliding:
            edge = edges[index]
            # The circle runs anticlockwise, so the rotor is on its left.
            edges[index] = edge._replace(left=OUTSIDE)
            edges.append(edge._replace(right=OUTSIDE))
        rotation = Isometry(cmath.rect(1, angle))
        for index, is_inner in enumerate(self._inner_edges + [True] * len(self._sliding)):
            if is_inner:
                edges[index] = edges[index]._replace(
                    curve=edges[index].curve.transform(rotation), rotation=angle
                )
        return replace(layout, edges=tuple(edges))
