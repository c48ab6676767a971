"""
Predict a number from a set
===========================

A simulated field's yield is the sum over its plants, and a plant does best at medium
moisture. Only the yields of whole fields are known. ``SetSVRCV`` finds that the target
adds up over the points, and its point scores recover the curve of a single plant.
"""

import matplotlib.pyplot as plt
import numpy as np

from sklearn_adapl import SetSVRCV

rng = np.random.default_rng(0)


def growth(plants: np.ndarray) -> np.ndarray:
    return np.exp(-(((plants[:, 0] - 40) / 15) ** 2))


# A plant has its soil's moisture in percent, and its depth, which has no effect.
fields = [
    rng.normal([rng.uniform(20, 60), 30], [12, 5], (rng.integers(20, 60), 2))
    for _ in range(160)
]
y = np.array([growth(plants).sum() for plants in fields]) + rng.normal(size=160)

model = SetSVRCV(cv=3, n_components=100).fit(fields[:120], y[:120])
print("chosen:", model.best_params_)
print(f"test R^2 {model.score(fields[120:], y[120:]):.3f}")

# %%
# A field's scores average to its prediction. So, divided by the number of plants, they
# add up to it.
figure, (left, right) = plt.subplots(1, 2, figsize=(9, 3.6), layout="constrained")
left.scatter(y[120:], model.predict(fields[120:]), s=14)
left.axline((20, 20), slope=1, color="k", lw=1)
left.set(xlabel="Yield of a test field", ylabel="Prediction")

plants = max(fields[120:], key=lambda one: np.ptp(one[:, 0]))
plants = plants[plants[:, 0].argsort()]
shares = model.point_scores([plants])[0] / len(plants)
right.plot(plants[:, 0], growth(plants), color="k", lw=1, label="truth")
right.scatter(plants[:, 0], shares, s=14, label="from the point scores")
right.set(xlabel="Moisture in percent", ylabel="Yield of a plant in one field")
right.legend()
plt.show()
