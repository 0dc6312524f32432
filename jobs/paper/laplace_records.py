"""The normal model's release, of Laplace records."""

import ray_repro as rr

normal = rr.models.Normal(n=1000, clamp=(0, 3), epsilon=1)
model = rr.Model(
    normal.parameters,
    lambda rng, size: (rng.laplace(size=(size, 1000)), 1 - rng.random((size, 2))),
    normal.generate,
    generate_batch=normal.generate_batch,
    prepare=normal.prepare,
)
