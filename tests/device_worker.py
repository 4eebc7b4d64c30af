"""Prints batched results. Run by test_devices, alone or as one of two processes."""

import json
import sys

import jax
import numpy as np

import jdromor as jd

if len(sys.argv) > 1:
    address, rank = sys.argv[1], int(sys.argv[2])
    jax.distributed.initialize(address, 2, rank, coordinator_bind_address=address)

system, ball = jd.paper_example()
model = jd.balanced_truncation(system, 2)
errors = jd.worst_case(system, model, jd.WassersteinBall(ball.covariance, np.linspace(0, 2, 101)))
models = jd.StateSpace(np.linspace(0.5, 1, 5)[:, None, None] * model.A, model.B, model.C, dt=1)
balls = jd.WassersteinBall(ball.covariance, [0.1, 0.5, 1, 2])
results = {
    "used": len(errors.error.sharding.device_set),
    "errors": np.asarray(errors.error).tolist(),
    "stacked": np.asarray(jd.worst_case(system, models, ball).error).tolist(),
    "optimized": np.asarray(jd.optimize(system, balls, model).error).tolist(),
    "refined": jd.refine(system, model, balls).bound.tolist(),
    "reduced": jd.reduce(system, balls, 2).bound.tolist(),
}
print(json.dumps(results), flush=True)
