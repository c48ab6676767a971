"""
Keeping the right groups with MCP
=================================

The lasso shrinks the groups that matter, and cross-validation makes up for that with a
small ``alpha``, which lets other groups in. MCP stops shrinking a group once it is
large, so it needs no such compromise. Here 5 of 60 simulated groups matter.
"""

# %%
import matplotlib.pyplot as plt
import numpy as np

from sklearn_adapl import GroupLassoPLCV

rng = np.random.default_rng(0)
n_rows, n_groups, size = 200, 60, 4
X = rng.normal(size=(n_rows, n_groups * size))
X[:, 1:] += 0.5 * X[:, :-1]
X /= X.std(axis=0)
matters = np.isin(np.arange(n_groups), [4, 17, 26, 41, 53])
coef = rng.normal(size=(n_groups, size)) * matters[:, None]
signal = X @ coef.ravel()
y = signal + rng.normal(scale=signal.std() / 2, size=n_rows)

searches = {
    name: GroupLassoPLCV(size, penalty=penalty, eps=0.02).fit(X, y)
    for name, penalty in [("Lasso", "lasso"), ("MCP", "mcp")]
}

# %%
# The markers show the groups that were kept. The error is the mean squared distance
# from the noiseless targets, over their variance.
figure, axes = plt.subplots(2, figsize=(8, 5), sharex=True, sharey=True)
groups, true_norms = np.arange(n_groups), np.linalg.norm(coef, axis=1)
for ax, (name, search) in zip(axes, searches.items(), strict=True):
    norms = search.group_norms_
    false = (norms > 0) & ~matters
    error = np.mean((search.predict(X) - signal) ** 2) / signal.var()
    ax.vlines(groups, 0, norms, color="0.7", zorder=1)
    ax.plot(groups[matters], norms[matters], "o", label="true group")
    ax.plot(groups[false], norms[false], "X", color="C3", label="false group")
    ax.plot(groups[matters], true_norms[matters], "k_", ms=14, label="true norm")
    ax.set_title(f"{name}: {np.count_nonzero(norms)} groups kept, error {error:.3f}")
    ax.set_ylabel("Group norm")
axes[0].legend(ncols=3, loc="upper center")
axes[1].set(xlabel="Group", ylim=(-0.15, 1.35 * true_norms.max()))
figure.tight_layout()
plt.show()
