"""From the matrices that a finite-element program exports to a certified reduced model.

The first part stands in for the program. It writes a steel cantilever as CalculiX would: job.sti
and job.mas list the upper triangles of the stiffness and the mass, and job.dof names their rows.
Writes those files and cantilever.mat.
"""

import numpy as np
import scipy.sparse

import jdromor as jd

elements, h = 20, 0.05  # cubic beam elements, each 5 cm long
rigidity, density = 2800.0, 3.14  # in N m² and kg/m, for a square section of 2 cm
element_stiffness = [[12, 6, -12, 6], [6, 4, -6, 2], [-12, -6, 12, -6], [6, 2, -6, 4]]
element_mass = [[156, 22, 54, -13], [22, 4, 13, -3], [54, 13, 156, -22], [-13, -3, -22, 4]]
units = np.outer([1, h, 1, h], [1, h, 1, h])
for name, element in (
    ("job.sti", rigidity / h**3 * units * element_stiffness),
    ("job.mas", density * h / 420 * units * element_mass),
):
    whole = np.zeros((2 * elements + 2, 2 * elements + 2))
    for first in range(0, 2 * elements, 2):
        whole[first : first + 4, first : first + 4] += element
    upper = scipy.sparse.coo_array(np.triu(whole[2:, 2:]))  # node 1 is clamped
    np.savetxt(name, np.c_[upper.row + 1, upper.col + 1, upper.data], "%d %d %.13e")
np.savetxt("job.dof", [f"{node}.{way}" for node in range(2, elements + 2) for way in (2, 6)], "%s")

# From here on, the script needs only the exported files. Each triangle comes back mirrored.
K, M = jd.load_matrix("job.sti"), jd.load_matrix("job.mas")
rows = np.loadtxt("job.dof", str)  # "21.2" is node 21, direction 2
B = np.column_stack([rows == "11.2", rows == "21.2"]).astype(float)  # forces at the middle and tip
Cp = B.T[1:]  # the deflection of the tip
beam = jd.StateSpace.from_second_order(M, 2 * M + 1e-5 * K, K, B, Cp)

result = jd.reduce(beam, jd.WassersteinBall(np.eye(2), 0.5), order=4)
print(result)
jd.save("cantilever.mat", result)
