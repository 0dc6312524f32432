"""Depths, and the other statistics that rank a release among its repro samples.

Each function takes a (points, d) cloud and gives each row's depth in it; low is unusual.
"""

from ray_repro.depths.halfspace import halfspace
from ray_repro.depths.mahalanobis import mahalanobis
from ray_repro.depths.simplicial import simplicial
from ray_repro.depths.spatial import spatial

__all__ = ["halfspace", "mahalanobis", "simplicial", "spatial"]
