import numpy as np

from s2sad.runtime import unbroadcast


def logistic_loss_grad(w, X, y):
    """Gradient of logistic_loss with respect to w."""
    product = X @ w
    margin = y * product
    exp_margin = np.exp(-margin)

    # return np.sum(np.log1p(np.exp(-margin)))
    margin_bar = -exp_margin / (1 + exp_margin)
    # margin = y * (X @ w)
    w_bar = unbroadcast(margin_bar * y, product.shape) @ X
    return w_bar
