"""Make simulated-counts.csv and simulated-nominal.npz: `python examples/simulate_counts.py`.

No laboratory took these data. They imitate a qubit whose preparations lose 4% of their Bloch
vector and over-rotate by 3%, and whose read-out mistakes 0 for 1 in 1% of shots and 1 for 0 in 3%.
"""

from pathlib import Path

import numpy as np

from sesam_core import Labels, Model, write_model

SHOTS = 2000
PAULI = np.array([[[0, 1], [1, 0]], [[0, -1j], [1j, 0]], [[1, 0], [0, -1]]])

# Polar and azimuthal angles in degrees: the axes, and the corners and diagonals of a cube.
STATES = {"+z": (0, 0), "-z": (180, 0), "+x": (90, 0), "-x": (90, 180), "+y": (90, 90)}
STATES |= {"-y": (90, 270)} | {f"c{i + 1}": (55 + 70 * (i // 4), 45 + 90 * i) for i in range(8)}
AXES = {"Z": (0, 0), "X": (90, 0), "Y": (90, 90), "XY": (90, 45), "XZ": (45, 0), "YZ": (45, 90)}
AXES |= {"D1": (55, 135), "D2": (55, 225)}


def projectors(angles, overrotation=1.0, length=1.0):
    theta, phi = np.radians(list(angles.values())).T
    theta = overrotation * theta
    bloch = np.stack([np.sin(theta) * np.cos(phi), np.sin(theta) * np.sin(phi), np.cos(theta)])
    return (np.eye(2) + length * np.einsum("an,aij->nij", bloch, PAULI)) / 2


def model(states, zero):
    effects = np.stack([zero, np.eye(2) - zero], axis=1).reshape(-1, 2, 2)
    labels = Labels(tuple(STATES), tuple(AXES), ("0", "1") * len(AXES))
    return Model(states, effects, (2,) * len(AXES), labels)


def main(folder):
    ideal = projectors(AXES)
    actual = model(projectors(STATES, 1.03, 0.96), 0.99 * ideal + 0.03 * (np.eye(2) - ideal))
    p = actual.probabilities().reshape(len(STATES), len(AXES), 2)
    counts = np.random.default_rng(0).multinomial(SHOTS, p)
    lines = ["# SIMULATED data, made by simulate_counts.py", "state,measurement,outcome,count"]
    for w, state in enumerate(STATES):
        for v, axis in enumerate(AXES):
            lines += [f"{state},{axis},{k},{counts[w, v, k]}" for k in range(2)]
    (folder / "simulated-counts.csv").write_text("\n".join(lines) + "\n")
    write_model(folder / "simulated-nominal.npz", model(projectors(STATES), ideal))


if __name__ == "__main__":
    main(Path(__file__).parent)
