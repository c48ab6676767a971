"""
Find the digit behind each label
================================

Each set holds twelve handwritten digits. It is positive if one of them is a 4, but the
model is told only the label of the set. ``SetSVCCV`` finds that a single point decides,
and ``point_scores`` shows which.
"""

import matplotlib.pyplot as plt
import numpy as np
from sklearn.datasets import load_digits

from sklearn_adapl import SetSVCCV

images, digits = load_digits(return_X_y=True)
rng = np.random.default_rng(0)


def draw_sets(rows: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray]:
    """Return the rows of each set, and its label."""
    y = np.arange(count) % 2
    chosen = rng.choice(rows[digits[rows] != 4], (count, 12))
    chosen[y == 1, 0] = rng.choice(rows[digits[rows] == 4], y.sum())
    return rng.permuted(chosen, axis=1), y


rows = rng.permutation(len(digits))  # the test sets are made of other images
train, y_train = draw_sets(rows[:1200], 130)
test, y_test = draw_sets(rows[1200:], 100)

model = SetSVCCV(cv=3).fit(images[train], y_train)

top = test[np.arange(100), model.deciding_points(images[test])]
print("chosen:", model.best_params_["model"])
print(f"test accuracy {model.score(images[test], y_test):.2f}")
print(f"the top point is a 4 in {np.mean(digits[top[y_test == 1]] == 4):.0%} of them")

# %%
# Each row is a test set. The colour behind a digit is its score, and a set is called
# positive if any score is above zero.
shown = images[test[:6]]
ink = np.pad(shown.reshape(6, 12, 8, 8), [(0, 0), (0, 0), (1, 1), (1, 1)]) / 16
ink = ink.transpose(0, 2, 1, 3).reshape(60, 120)

figure, ax = plt.subplots(figsize=(9, 4), layout="constrained")
heat = ax.imshow(model.point_scores(shown), cmap="coolwarm", vmin=-2.5, vmax=2.5)
ax.imshow(np.dstack([0 * ink] * 3 + [ink]), extent=heat.get_extent())
ax.set_yticks(range(6), np.where(y_test[:6], "positive", "negative"))
ax.set(xticks=[], ylabel="Label of the set")
figure.colorbar(heat, label="Point score")
plt.show()
