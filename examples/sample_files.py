"""Writes plant.mat and log.csv, a model and a log of its inputs, for trying the command line."""

import numpy as np
import scipy.io

# Twenty masses in a chain, pushed at two of them and watched at the middle and the end.
masses = 20
identity = np.eye(masses)
stiffness = 100 * (2 * identity - np.eye(masses, k=1) - np.eye(masses, k=-1))
A = np.block([[0 * identity, identity], [-stiffness, -0.1 * identity - 0.01 * stiffness]])
B, C = np.eye(2 * masses)[:, [masses + 3, masses + 12]], np.eye(2 * masses)[[9, 19]]
scipy.io.savemat("plant.mat", {"A": A, "B": B, "C": C, "Ts": 0.0})

forces = np.random.default_rng(0).laplace(size=(2000, 2)) @ [[1, 0.3], [0, 0.5]]
log = np.column_stack([0.05 * np.arange(len(forces)), forces])
np.savetxt("log.csv", log, "%.6g", ",", header="time,left,right", comments="")
